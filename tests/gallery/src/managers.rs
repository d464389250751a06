//! Faulty code of the application's own, which bb8 and r2d2 call.

use std::{future::pending, io, pin::Pin, thread, time::Duration};

/// Its server lets everyone in, and then refuses every command.
#[derive(Debug)]
pub(crate) struct NoLogin;

fn refusal() -> io::Result<()> {
    thread::sleep(Duration::from_millis(20));
    Err(io::Error::other("log in first"))
}

impl bb8::ManageConnection for NoLogin {
    type Connection = ();
    type Error = io::Error;

    async fn connect(&self) -> io::Result<()> {
        Ok(())
    }

    async fn is_valid(&self, _: &mut ()) -> io::Result<()> {
        refusal()
    }

    fn has_broken(&self, _: &mut ()) -> bool {
        false
    }
}

impl r2d2::ManageConnection for NoLogin {
    type Connection = ();
    type Error = io::Error;

    fn connect(&self) -> io::Result<()> {
        Ok(())
    }

    fn is_valid(&self, _: &mut ()) -> io::Result<()> {
        refusal()
    }

    fn has_broken(&self, _: &mut ()) -> bool {
        false
    }
}

/// A hook on each new connection, which never ends.
#[derive(Debug)]
pub(crate) struct Hanging;

impl<C: Send + 'static, E: 'static> bb8::CustomizeConnection<C, E> for Hanging {
    fn on_acquire<'a>(
        &'a self,
        _: &'a mut C,
    ) -> Pin<Box<dyn Future<Output = Result<(), E>> + Send + 'a>> {
        Box::pin(pending())
    }
}

impl<C, E> r2d2::CustomizeConnection<C, E> for Hanging {
    fn on_acquire(&self, _: &mut C) -> Result<(), E> {
        loop {
            thread::park();
        }
    }
}
