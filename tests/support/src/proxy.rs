//! A loopback TCP proxy that injects link faults.

use std::{
    io::{Read, Write},
    net::{Ipv4Addr, Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
};

/// Forwards a free loopback port to another, until told to misbehave.
#[derive(Debug)]
pub struct Proxy {
    port: u16,
    shared: Arc<Shared>,
}

#[derive(Debug, Default)]
struct Shared {
    links: Mutex<Vec<Arc<Link>>>,
    new_links_silent: AtomicBool,
    stopped: AtomicBool,
    round_trips: AtomicUsize,
    cut_after: Mutex<Option<Vec<u8>>>,
    stray_reply: Mutex<Vec<u8>>,
}

#[derive(Debug)]
struct Link {
    client: TcpStream,
    server: TcpStream,
    silent: AtomicBool,
    cut_on_reply: AtomicBool,
    /// Whether the server has spoken last.
    is_answered: AtomicBool,
}

impl Proxy {
    /// Starts forwarding to the loopback port `target`.
    pub fn start(target: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("bind the proxy");
        let port = listener.local_addr().expect("read the proxy's port").port();
        let shared = Arc::<Shared>::default();
        let accepting = shared.clone();
        thread::spawn(move || {
            let clients = listener.incoming().flatten();
            for client in clients.take_while(|_| !accepting.stopped.load(SeqCst)) {
                if let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, target)) {
                    accepting.link(client, server);
                }
            }
        });
        Self { port, shared }
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// How often a client has spoken first, or after an answer.
    pub fn round_trips(&self) -> usize {
        self.shared.round_trips.load(SeqCst)
    }

    /// Swallows all bytes from now on and closes nothing, like a firewall that lost its state.
    pub fn go_silent(&self) {
        self.shared.new_links_silent.store(true, SeqCst);
        let links = self.shared.links.lock().unwrap();
        links.iter().for_each(|link| link.silent.store(true, SeqCst));
    }

    /// Lets new connections through again. Those that went silent stay so.
    pub fn recover(&self) {
        self.shared.new_links_silent.store(false, SeqCst);
    }

    /// Closes every connection.
    pub fn cut(&self) {
        self.shared.links.lock().unwrap().drain(..).for_each(|link| link.close());
    }

    /// Delivers the next request that contains `text`, then closes its link in place of the reply.
    pub fn lose_reply_to(&self, text: &str) {
        *self.shared.cut_after.lock().unwrap() = Some(text.as_bytes().to_vec());
    }

    /// Gives a client `bytes`, which no server has sent, ahead of the next reply.
    pub fn insert_reply(&self, bytes: &[u8]) {
        *self.shared.stray_reply.lock().unwrap() = bytes.to_vec();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.stopped.store(true, SeqCst);
        self.cut();
        // Wakes the accepting thread.
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

impl Shared {
    fn link(self: &Arc<Self>, client: TcpStream, server: TcpStream) {
        let _ = (client.set_nodelay(true), server.set_nodelay(true));
        let mut links = self.links.lock().unwrap();
        let silent = self.new_links_silent.load(SeqCst).into();
        let (cut_on_reply, is_answered) = (false.into(), true.into());
        let link = Arc::new(Link { client, server, silent, cut_on_reply, is_answered });
        // A link that only this list knows has ended, unless it is being kept silent.
        links.retain(|link| Arc::strong_count(link) > 1 || link.silent.load(SeqCst));
        links.push(link.clone());

        let (shared, requests) = (self.clone(), link.clone());
        thread::spawn(move || {
            requests.pump(&requests.client, &requests.server, |bytes| {
                shared
                    .round_trips
                    .fetch_add(requests.is_answered.swap(false, SeqCst).into(), SeqCst);
                let mut cut_after = shared.cut_after.lock().unwrap();
                let is_in = |text: &mut Vec<u8>| bytes.windows(text.len()).any(|part| part == text);
                if cut_after.take_if(is_in).is_some() {
                    requests.cut_on_reply.store(true, SeqCst);
                }
                true
            });
        });
        let shared = self.clone();
        thread::spawn(move || {
            link.pump(&link.server, &link.client, |_| {
                let stray = std::mem::take(&mut *shared.stray_reply.lock().unwrap());
                let _ = (&link.client).write_all(&stray);
                link.is_answered.store(true, SeqCst);
                !link.cut_on_reply.load(SeqCst)
            });
        });
    }
}

impl Link {
    fn pump(&self, mut from: &TcpStream, mut to: &TcpStream, passes: impl Fn(&[u8]) -> bool) {
        let mut buffer = [0; 16 * 1024];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let bytes = &buffer[..length];
            if !self.silent.load(SeqCst) && (!passes(bytes) || to.write_all(bytes).is_err()) {
                break;
            }
        }
        if !self.silent.load(SeqCst) {
            self.close();
        }
    }

    fn close(&self) {
        let _ = (self.client.shutdown(Shutdown::Both), self.server.shutdown(Shutdown::Both));
    }
}
