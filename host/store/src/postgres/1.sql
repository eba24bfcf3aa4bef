CREATE TABLE format (version bigint NOT NULL);
INSERT INTO format VALUES (0);

CREATE TABLE owners (
    name    text PRIMARY KEY,
    expires timestamptz NOT NULL
);

CREATE TABLE runs (
    number   bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id       text COLLATE "C" NOT NULL UNIQUE,
    workflow text NOT NULL,
    bundle   text NOT NULL,
    status   text COLLATE "C" NOT NULL,
    ended    bigint NOT NULL,
    has_work bigint NOT NULL,
    wakes    bigint,
    due      bigint,
    version  bigint NOT NULL,
    created  bigint NOT NULL,
    updated  bigint NOT NULL,
    lease    bigint NOT NULL,
    claims   bigint NOT NULL DEFAULT 0,
    owner    text COLLATE "C"
) WITH (fillfactor = 85, autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX runs_by_status ON runs (status, number);
CREATE INDEX runs_due ON runs (due) WHERE due IS NOT NULL AND owner IS NULL;
CREATE INDEX runs_unended ON runs (id) WHERE ended = 0;
CREATE INDEX runs_owned ON runs (owner) WHERE owner IS NOT NULL;

CREATE TABLE journal (
    run      bigint NOT NULL REFERENCES runs ON DELETE CASCADE,
    after    bigint NOT NULL,
    checksum bigint NOT NULL,
    records  bytea NOT NULL,
    PRIMARY KEY (run, after)
);

CREATE TABLE snapshots (
    run  bigint PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    body bytea NOT NULL
);

CREATE TABLE logs (
    number bigint GENERATED ALWAYS AS IDENTITY,
    run    bigint NOT NULL REFERENCES runs ON DELETE CASCADE,
    lines  bytea NOT NULL,
    PRIMARY KEY (run, number)
);

CREATE TABLE requests (
    number  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run     bigint NOT NULL REFERENCES runs ON DELETE CASCADE,
    answer  bytea,
    request bytea NOT NULL
);
CREATE INDEX requests_by_run ON requests (run);
CREATE INDEX requests_unanswered ON requests (number) WHERE answer IS NULL;

CREATE TABLE blobs (
    digest text PRIMARY KEY,
    bytes  bytea NOT NULL
);

CREATE TABLE bundle_blobs (
    bundle text NOT NULL,
    digest text NOT NULL REFERENCES blobs,
    PRIMARY KEY (bundle, digest)
);

CREATE TABLE cache (
    key     text PRIMARY KEY,
    created bigint NOT NULL,
    value   bytea NOT NULL
);

CREATE TABLE marks (
    key text PRIMARY KEY,
    at  bigint NOT NULL
);
