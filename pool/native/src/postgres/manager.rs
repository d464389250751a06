//! Opening, checking and closing PostgreSQL connections.

use std::{fmt, io, sync::Arc, time::Duration};

use poolscope_instrument::model::ServerView;
use tokio_postgres::{
    Config, Row, Socket,
    config::Host,
    error::{Severity, SqlState},
    tls::{MakeTlsConnect, TlsConnect},
};

use super::{
    Connection,
    baseline::Probe,
    error::{Reply, io_kind, is_failed_handshake, refusal},
    sessions::{Question, Session, Sessions},
    transport::{Link, Route},
    wire::HELPERS,
};
use crate::{Condition, Control, Ending, Manager, Transactional};

/// The [`Manager`] of PostgreSQL connections.
///
/// It comes from a [`Config`], or by `parse` from a connection string without pool settings.
///
/// ```
/// use poolscope::{Manager, postgres::Postgres};
///
/// let manager: Postgres = "host=db dbname=shop password=secret".parse()?;
/// let manager = manager.on_connect("SET statement_timeout = '5s'");
/// assert_eq!(manager.target().as_deref(), Some("db:5432/shop"));
/// # Ok::<(), poolscope::postgres::Error>(())
/// ```
#[derive(Clone)]
pub struct Postgres {
    route: Route,
    on_connect: Vec<String>,
    sessions: Arc<Sessions>,
}

impl Postgres {
    /// Connects as `config` says, which no `PG*` variable or password file adds to.
    pub fn new(config: Config) -> Self {
        Self::by(Route::new(config))
    }

    pub(super) fn by(route: Route) -> Self {
        Self { route, on_connect: Vec::new(), sessions: Arc::default() }
    }

    /// Connects through `tls`, from a crate such as `postgres-native-tls`, and not through that of
    /// the feature `rustls`. It is then for `tls` to check and show certificates: the `sslmode`
    /// only says whether to encrypt.
    #[must_use]
    pub fn tls<T>(mut self, tls: T) -> Self
    where
        T: MakeTlsConnect<Socket, Stream: Send, TlsConnect: Send> + Clone + Send + Sync + 'static,
        <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
    {
        self.route.connector = Some(Arc::new(tls));
        self
    }

    /// Runs `sql` on each new connection. What it sets does not count as a changed session.
    #[must_use]
    pub fn on_connect(mut self, sql: impl Into<String>) -> Self {
        self.on_connect.push(sql.into());
        self
    }

    /// Asks on a side connection that exists only meanwhile.
    async fn ask_aside(&self, session: &Session, question: Question) -> Option<Row> {
        let mut route = self.route.clone();
        route.config.application_name("poolscope");
        let link = route.connect(Duration::MAX, async |link| Ok(link)).await?;
        self.sessions.note_login(link.is_ok());
        let Link { client, mut io, .. } = link.ok()?;
        let row = session.ask(&client, question).await;
        drop(client);
        (&mut io.0).await.ok();
        row
    }
}

impl Manager for Postgres {
    type Connection = Connection;
    type Error = tokio_postgres::Error;

    async fn connect(&self) -> Reply<Connection> {
        match self.connect_within(Duration::MAX).await {
            Some(opened) => opened,
            None => Err(refusal("no host has an address").await),
        }
    }

    async fn connect_within(&self, limit: Duration) -> Option<Reply<Connection>> {
        let open = |link| Connection::open(link, &self.sessions, &self.on_connect);
        let opened = self.route.connect(limit, open).await?;
        self.sessions.note_login(opened.is_ok());
        Some(opened)
    }

    async fn validate(&self, connection: &mut Connection) -> Reply<()> {
        connection.ping().await
    }

    fn is_broken(&self, connection: &mut Connection) -> bool {
        connection.has_ended()
    }

    fn condition(&self, connection: &mut Connection) -> Condition {
        if connection.needs_examining() { Condition::Unknown } else { Condition::Clean }
    }

    async fn examine(&self, connection: &mut Connection) -> Reply<Condition> {
        connection.examine().await
    }

    async fn roll_back(&self, connection: &mut Connection) -> Reply<()> {
        self.control(connection, Control::Rollback).await
    }

    async fn disconnect(&self, connection: Connection) {
        connection.close().await;
    }

    fn is_transient(&self, error: &tokio_postgres::Error) -> bool {
        match error.code() {
            // Connection trouble, a lack of resources, or a server that is starting or stopping.
            Some(code) => matches!(code.code().get(..2), Some("08" | "53" | "57")),
            None => self.is_connection_lost(error) && !is_failed_handshake(error),
        }
    }

    fn is_connection_lost(&self, error: &tokio_postgres::Error) -> bool {
        match error.as_db_error() {
            Some(error) => {
                matches!(error.parsed_severity(), Some(Severity::Fatal | Severity::Panic))
                    || *error.code() == SqlState::ADMIN_SHUTDOWN
            }
            None => {
                // A statement that cannot be encoded, such as one with a NUL, is `InvalidInput`.
                error.is_closed()
                    || io_kind(error).is_some_and(|kind| kind != io::ErrorKind::InvalidInput)
            }
        }
    }

    async fn interrupt(&self, connection: &mut Connection) -> bool {
        connection.interrupt().await
    }

    fn target(&self) -> Option<String> {
        let config = &self.route.config;
        let host = match config.get_hosts().first() {
            Some(Host::Tcp(name)) => name.clone(),
            #[cfg(unix)]
            Some(Host::Unix(folder)) => folder.display().to_string(),
            None => config.get_hostaddrs().first()?.to_string(),
        };
        let port = config.get_ports().first().unwrap_or(&5432);
        let database = config.get_dbname().or(config.get_user()).unwrap_or_default();
        Some(format!("{host}:{port}/{database}"))
    }

    fn is_runtime_bound(&self) -> bool {
        true
    }

    fn session_id(&self, connection: &Connection) -> Option<i64> {
        Some(connection.backend_pid().into())
    }

    fn observe_session(&self, session: i64) -> Option<ServerView> {
        Some(self.sessions.find(session)?.observe())
    }

    async fn inspect_session(&self, session: i64) -> Option<ServerView> {
        let session = self.sessions.find(session).filter(|_| self.sessions.do_logins_work())?;
        Some(session.view(&self.ask_aside(&session, Question::Activity).await?))
    }

    async fn inspect_session_on(&self, idle: &mut Connection, session: i64) -> Option<ServerView> {
        let session = self.sessions.find(session)?;
        Some(session.view(&session.ask(idle.unused(), Question::Activity).await?))
    }

    async fn end_session(&self, session: i64) {
        // From both sides: either may be out of reach.
        if let Some(session) = self.sessions.find(session) {
            session.cut();
            self.ask_aside(&session, Question::Terminate).await;
        }
    }
}

impl Transactional for Postgres {
    async fn control(&self, connection: &mut Connection, control: Control) -> Reply<()> {
        // An earlier probe's answer, left unread, would hold up this one.
        connection.examine_with(None);
        connection.batch_execute(&sql_of(control)).await
    }

    async fn finish(&self, connection: &mut Connection, control: Control) -> Reply<()> {
        connection.examine_with(None);
        let (reply, probe) =
            Probe::behind(connection, connection.batch_execute(&sql_of(control))).await;
        connection.examine_with(probe);
        reply
    }

    fn ending(&self, connection: &Connection) -> Option<Ending> {
        connection.ending()
    }
}

fn sql_of(control: Control) -> String {
    // After a failed statement, a bare COMMIT rolls back and reports success.
    let check = if control == Control::Commit { "SELECT; " } else { "" };
    format!("{check}{control} {HELPERS}")
}

impl fmt::Debug for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Postgres").field("target", &self.target()).finish_non_exhaustive()
    }
}
