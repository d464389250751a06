//! The stream that the driver is given: it shows the plain bytes, above any TLS, to a [`Wire`].

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Sleep, sleep},
};

use super::{
    Sharing, StartupSettings, Wire,
    conversation::Conversation,
    frames::{Frames, ROOM_KEPT},
    pipeline::Pipeline,
    unnamed::Unnamed,
};

/// How long the other side gets to hang up after a request to cancel.
const LINGER: Duration = Duration::from_millis(500);

/// From the driver to the server, a request passes the [`Conversation`], then [`Unnamed`] behind a
/// pooler, then the [`Pipeline`]. Replies come back the same way.
pub(in crate::postgres) struct Tap<S> {
    pub(in crate::postgres) stream: S,
    wire: Wire,
    /// Until the login's first message has gone.
    startup: Option<StartupSettings>,
    replies: Frames,
    requests: Frames,
    /// The request that the driver is writing.
    request: Vec<u8>,
    unnamed: Option<Box<Unnamed>>,
    pipeline: Pipeline,
    /// How much of the pipeline's outbox has gone.
    written: usize,
    /// What is to go to the driver, of which `read` bytes have gone.
    inbox: Vec<u8>,
    read: usize,
    linger: Option<Pin<Box<Sleep>>>,
}

impl<S> Tap<S> {
    /// Starts `wire` afresh, as an earlier address may have been tried with it.
    pub(in crate::postgres) fn new(stream: S, wire: Wire, startup: StartupSettings) -> Self {
        *wire.read() = Conversation::default();
        Self {
            stream,
            wire,
            startup: Some(startup),
            replies: Frames::default(),
            requests: Frames::default(),
            request: Vec::new(),
            unnamed: None,
            pipeline: Pipeline::default(),
            written: 0,
            inbox: Vec::new(),
            read: 0,
            linger: None,
        }
    }

    /// For a request to cancel, which PgBouncer drops if its sender hangs up first.
    pub(in crate::postgres) fn lingering(stream: S) -> Self {
        let tap = Self::new(stream, Wire::default(), StartupSettings::default());
        Self { linger: Some(Box::pin(sleep(LINGER))), ..tap }
    }

    fn take_from_driver(&mut self, bytes: &[u8]) {
        let mut conversation = self.wire.read();
        conversation.is_backed_up = false;
        if !conversation.is_logged_in() {
            self.pipeline.outbox.extend_from_slice(bytes);
            if let Some(startup) = self.startup.take() {
                startup.insert_into(&mut self.pipeline.outbox);
            }
            return;
        }
        if conversation.sharing != Sharing::Never && self.replies.is_between_messages() {
            self.unnamed.get_or_insert_default();
        }
        self.pipeline.has_pooler = conversation.sharing == Sharing::Certain;
        self.requests.feed(
            bytes,
            |_| true,
            |message| {
                let Some(sent) = conversation.send(&message, &mut self.request) else { return };
                if let Some(unnamed) = &mut self.unnamed {
                    let request = std::mem::take(&mut self.request);
                    match sent.is_replay {
                        true => unnamed.replay(&request, &mut self.request),
                        false => unnamed.send(&request, &mut self.request),
                    }
                }
                self.pipeline.submit(&mut self.request, sent.kind);
            },
        );
    }

    /// An error ends the connection, and with it every request that is still unanswered.
    fn take_from_server(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Err(error) = self.pipeline.receive(bytes, &mut self.inbox) {
            self.inbox.clear();
            return Err(io::Error::other(error));
        }
        if let Some(unnamed) = &mut self.unnamed {
            unnamed.receive(&std::mem::take(&mut self.inbox), &mut self.inbox);
        }
        let mut conversation = self.wire.read();
        self.replies.feed(&self.inbox, Conversation::reads, |reply| conversation.receive(&reply));
        Ok(())
    }
}

impl<S: AsyncWrite + Unpin> Tap<S> {
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outbox = &mut self.pipeline.outbox;
        while let unsent @ [_, ..] = &outbox[self.written..] {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.written += count,
            }
        }
        self.written = 0;
        outbox.clear();
        outbox.shrink_to(ROOM_KEPT);
        Poll::Ready(Ok(()))
    }

    /// Whether there is room for more. What is held waits for a reply, which wakes the driver, and
    /// the driver writes again after each read.
    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        if self.pipeline.is_holding_requests() {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Tap<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (this, start) = (self.get_mut(), buffer.filled().len());
        while this.read == this.inbox.len() {
            this.read = 0;
            this.inbox.clear();
            this.inbox.shrink_to(ROOM_KEPT);
            ready!(Pin::new(&mut this.stream).poll_read(cx, buffer))?;
            if buffer.filled().len() == start {
                break;
            }
            let taken = this.take_from_server(&buffer.filled()[start..]);
            buffer.set_filled(start);
            taken?;
        }
        let count = buffer.remaining().min(this.inbox.len() - this.read);
        buffer.put_slice(&this.inbox[this.read..][..count]);
        this.read += count;
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Tap<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if this.poll_room(cx)?.is_pending() {
            this.wire.read().is_backed_up = true;
            return Poll::Pending;
        }
        this.take_from_driver(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        let Self { stream, linger, .. } = &mut *self;
        if let Some(linger) = linger {
            let answer = Pin::new(stream).poll_read(cx, &mut ReadBuf::new(&mut [0]));
            return if answer.is_ready() {
                Poll::Ready(Ok(()))
            } else {
                linger.as_mut().poll(cx).map(Ok)
            };
        }
        Pin::new(stream).poll_shutdown(cx)
    }
}
