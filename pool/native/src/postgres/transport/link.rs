//! A session that is logged in.

use tokio_postgres::Client;

use super::{
    cancel::Canceller,
    task::{Io, Queue},
};
use crate::postgres::wire::Wire;

pub(in crate::postgres) struct Link {
    pub(in crate::postgres) client: Client,
    pub(in crate::postgres) io: Io,
    pub(in crate::postgres) queue: Queue,
    pub(in crate::postgres) wire: Wire,
    pub(in crate::postgres) canceller: Canceller,
}
