//! Why a statement failed, and whether to try it again.

use tokio_postgres::error::SqlState;

pub(super) struct Fault {
    pub why: String,
    /// A restart, a lost connection or a deadlock.
    pub may_pass: bool,
}

/// An error with all its causes, which say what it does not.
pub(super) fn explain(error: &tokio_postgres::Error) -> String {
    if let Some(error) = error.as_db_error() {
        return error.message().to_owned();
    }
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    let why = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    match () {
        () if why.contains("UnknownIssuer") => why + "; name the server's authority with `sslrootcert=FILE`",
        () if why.contains("does not support TLS") => why + "; on a network that you trust, add `sslmode=disable`",
        () => why,
    }
}

impl From<tokio_postgres::Error> for Fault {
    fn from(error: tokio_postgres::Error) -> Self {
        let passes = |state: &SqlState| {
            ["08", "40", "57P"].iter().any(|class| state.code().starts_with(class))
                || [SqlState::TOO_MANY_CONNECTIONS, SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT].contains(state)
        };
        Self { may_pass: error.code().is_none_or(passes), why: explain(&error) }
    }
}

impl From<deadpool_postgres::PoolError> for Fault {
    fn from(error: deadpool_postgres::PoolError) -> Self {
        match error {
            deadpool_postgres::PoolError::Backend(error) => error.into(),
            other => Self { why: other.to_string(), may_pass: true },
        }
    }
}
