//! A connection to an application, read on a thread of its own so that every wait has an end.

use std::{
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    thread,
    time::Duration,
};

use anyhow::{Context, bail};
use poolscope_instrument::live::Client;
use poolscope_instrument::live::LiveError;

use super::Endpoint;

/// How long the first snapshot may take. It waits for symbols, which are slow in a large program.
const FIRST_ANSWER: Duration = Duration::from_secs(20);

/// The lines of one connection.
pub(crate) struct Stream {
    lines: Receiver<Result<String, LiveError>>,
    endpoint: Endpoint,
}

/// The outcome of waiting for a line.
pub(crate) enum Heard {
    Line(String),
    Nothing,
    End,
}

impl Stream {
    pub(crate) fn open(endpoint: Endpoint) -> Self {
        Self::of(endpoint, |client| client)
    }

    /// For a viewer that would rather see counts with unfinished stacks than wait for symbols.
    pub(crate) fn open_promptly(endpoint: Endpoint) -> Self {
        Self::of(endpoint, Client::with_interim_snapshots)
    }

    fn of(endpoint: Endpoint, set_up: fn(Client) -> Client) -> Self {
        let (sender, lines) = mpsc::sync_channel(1);
        let target = endpoint.clone();
        thread::spawn(move || {
            let forward = || {
                let mut client = set_up(target.connect()?);
                while let Some(line) = client.next_line()? {
                    if sender.send(Ok(line)).is_err() {
                        break;
                    }
                }
                Ok(())
            };
            if let Err(error) = forward() {
                let _ = sender.send(Err(error));
            }
        });
        Self { lines, endpoint }
    }

    pub(crate) fn next(&self, patience: Duration) -> anyhow::Result<Heard> {
        match self.lines.recv_timeout(patience) {
            Ok(Ok(line)) => Ok(Heard::Line(line)),
            // As text: the message has its source in it already.
            Ok(Err(error)) => bail!("{error}"),
            Err(RecvTimeoutError::Timeout) => Ok(Heard::Nothing),
            Err(RecvTimeoutError::Disconnected) => Ok(Heard::End),
        }
    }

    /// The first line, which is a whole snapshot.
    pub(crate) fn first(&self) -> anyhow::Result<String> {
        let endpoint = &self.endpoint;
        match self.next(FIRST_ANSWER).with_context(|| format!("cannot attach to {endpoint}"))? {
            Heard::Line(line) => Ok(line),
            Heard::End => bail!("{endpoint} closed the connection before its first snapshot"),
            Heard::Nothing => bail!(
                "{endpoint} did not answer within {}s; is it stopped, as by a debugger?",
                FIRST_ANSWER.as_secs()
            ),
        }
    }
}
