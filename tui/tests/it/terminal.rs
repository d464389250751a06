//! A program in a pseudo-terminal, and the screen that it draws.
//!
//! The benchmark and the README's picture use this too.
#![allow(dead_code, reason = "each user needs a part")]

use std::{
    io::{Read, Write},
    process::{Child, Command, ExitStatus},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use poolscope_test_support::{PATIENCE, wait_for};
use pty_process::{Size, blocking::Pty};
use rustix::termios::{LocalModes, tcgetattr};

pub(crate) struct Terminal {
    pty: Arc<Pty>,
    child: Child,
    seen: Arc<Mutex<Seen>>,
}

struct Seen {
    parser: vt100::Parser,
    bytes: Vec<u8>,
}

impl Terminal {
    pub(crate) fn run(command: &Command, columns: u16, rows: u16) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(Size::new(rows, columns)).unwrap();
        let mut in_pty = pty_process::blocking::Command::new(command.get_program())
            .args(command.get_args())
            .envs([
                ("TERM", "xterm-256color"),
                ("LC_ALL", "C.UTF-8"),
                ("NO_COLOR", ""),
                ("VISUAL", ""),
            ]);
        for (name, value) in command.get_envs() {
            in_pty = match value {
                Some(value) => in_pty.env(name, value),
                None => in_pty.env_remove(name),
            };
        }
        let child = in_pty.spawn(pts).unwrap();

        let parser = vt100::Parser::new(size(rows), size(columns), 0);
        let (pty, seen) = (Arc::new(pty), Arc::new(Mutex::new(Seen { parser, bytes: Vec::new() })));
        let (reader, sink) = (Arc::clone(&pty), Arc::clone(&seen));
        thread::spawn(move || {
            let mut chunk = [0; 1 << 16];
            while let Ok(length @ 1..) = (&*reader).read(&mut chunk) {
                let mut seen = sink.lock().unwrap();
                seen.parser.process(&chunk[..length]);
                seen.bytes.extend(&chunk[..length]);
            }
        });
        Self { pty, child, seen }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn screen(&self) -> vt100::Screen {
        self.seen.lock().unwrap().parser.screen().clone()
    }

    /// The screen between two frames.
    pub(crate) fn settled_screen(&self) -> vt100::Screen {
        let mut before = None;
        wait_for("a whole frame", || {
            let seen = self.seen.lock().unwrap();
            let quiet = before.replace(seen.bytes.len()) == before;
            quiet.then(|| seen.parser.screen().clone())
        })
    }

    /// All that the program has written.
    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.seen.lock().unwrap().bytes.clone()
    }

    pub(crate) fn press(&self, keys: &str) {
        (&*self.pty).write_all(keys.as_bytes()).unwrap();
    }

    pub(crate) fn resize(&self, columns: u16, rows: u16) {
        self.seen.lock().unwrap().parser.screen_mut().set_size(size(rows), size(columns));
        self.pty.resize(Size::new(rows, columns)).unwrap();
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, text: &str) {
        let start = Instant::now();
        loop {
            let shown = self.seen.lock().unwrap().parser.screen().contents();
            if shown.contains(text) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "gave up waiting for {text:?} in\n{shown}");
            thread::sleep(Duration::from_millis(2));
        }
    }

    /// Waits for the program's end, and checks that it left the terminal as it found it.
    #[track_caller]
    pub(crate) fn wait_for_clean_exit(&mut self) -> ExitStatus {
        let status = wait_for("the program's end", || self.child.try_wait().unwrap());
        wait_for("the main screen and the cursor", || {
            let screen = self.screen();
            (!screen.alternate_screen() && !screen.hide_cursor()).then_some(())
        });
        let modes = tcgetattr(&*self.pty).unwrap().local_modes;
        assert!(modes.contains(LocalModes::ICANON | LocalModes::ECHO), "still in raw mode");
        status
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn size(cells: u16) -> std::num::NonZeroU16 {
    cells.try_into().unwrap()
}
