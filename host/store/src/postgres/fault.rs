//! Why a statement failed, and whether to try it again.

use tokio_postgres::error::SqlState;

pub(super) struct Fault {
    pub why: String,
    /// A restart, a lost connection or a deadlock.
    pub may_pass: bool,
}

/// An error with all its causes, which say what it does not.
pub(super) fn explain(error: &tokio_postgres::Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    let of_causes = || causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    let why = error.as_db_error().map_or_else(of_causes, |error| error.message().to_owned());
    let hints = [
        ("UnknownIssuer", "name the server's authority with `sslrootcert=FILE`"),
        ("does not support TLS", "on a network that you trust, use `sslmode=disable`"),
        ("password missing", "put it in the URL or in PGPASSWORD"),
        ("permission denied for database", "have the schema created for this role first"),
        ("prepared statement", "a pooler must be in session mode"),
    ];
    hints.iter().find(|(sign, _)| why.contains(sign)).map_or(why.clone(), |(_, hint)| format!("{why}; {hint}"))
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
