ALTER TABLE runs ADD COLUMN has_work INTEGER NOT NULL DEFAULT 0;
ALTER TABLE runs ADD COLUMN due INTEGER;
ALTER TABLE runs ADD COLUMN claims INTEGER NOT NULL DEFAULT 0;
UPDATE runs SET has_work = status = 'running', due = iif(status = 'running', created, wakes) WHERE NOT ended;
CREATE INDEX runs_due ON runs (due) WHERE due IS NOT NULL AND owner IS NULL;
CREATE INDEX runs_unended ON runs (id) WHERE ended = 0;
CREATE INDEX runs_owned ON runs (owner) WHERE owner IS NOT NULL;

CREATE TABLE bundle_blobs (
    bundle TEXT NOT NULL,
    digest TEXT NOT NULL REFERENCES blobs,
    PRIMARY KEY (bundle, digest)
) STRICT, WITHOUT ROWID;
INSERT INTO bundle_blobs SELECT DISTINCT bundle, digest FROM runs JOIN run_blobs ON run = number;
DROP TABLE run_blobs;
DELETE FROM blobs WHERE digest NOT IN (SELECT digest FROM bundle_blobs);

CREATE TABLE marks (
    key TEXT PRIMARY KEY,
    at  INTEGER NOT NULL
) STRICT;

-- Without a rowid, every commit of more than 1,000 bytes takes a page of its own.
ALTER TABLE journal RENAME TO old_journal;
CREATE TABLE journal (
    run      INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    after    INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    records  BLOB NOT NULL,
    PRIMARY KEY (run, after)
) STRICT;
INSERT INTO journal SELECT * FROM old_journal;
DROP TABLE old_journal;
