//! Taking over the terminal, and giving it back however the program ends.

use std::{
    io::{self, BufWriter, Stdout},
    panic,
    sync::{
        Mutex, Once, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use ratatui::{
    Frame, Terminal, TerminalOptions, Viewport,
    backend::CrosstermBackend,
    crossterm::{cursor, execute, terminal},
    layout::Rect,
};

use crate::messages::tell;

const MAX_KEPT_PANICS: usize = 20;
/// Room for a whole frame, so that the terminal never shows half of one.
const FRAME_BYTES: usize = 256 << 10;
/// For a terminal that gives its size as zero, as a serial console or a new container's does.
const ASSUMED_WINDOW: Rect = Rect::new(0, 0, 80, 24);

/// Whether the terminal is in raw mode and on its alternate screen.
static TAKEN: AtomicBool = AtomicBool::new(false);
/// Panics of other threads, which would be lost on the alternate screen.
static KEPT_PANICS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// The terminal, until this is dropped.
pub(super) struct Screen {
    terminal: Terminal<CrosstermBackend<BufWriter<Stdout>>>,
    viewport: Viewport,
}

impl Screen {
    pub(super) fn open() -> io::Result<Self> {
        static HOOKS: Once = Once::new();
        HOOKS.call_once(|| {
            give_back_on_panic();
            #[cfg(unix)]
            give_back_on_hang_up();
        });
        let viewport = viewport();
        let screen = Self { terminal: blank_terminal(viewport.clone())?, viewport };
        take()?;
        Ok(screen)
    }

    pub(super) fn draw(&mut self, paint: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        if self.viewport != viewport() {
            self.step_aside(|| ())?;
        }
        self.terminal.draw(paint).map(drop)
    }

    /// Lends the terminal to `other`. The next frame is then drawn in full.
    pub(super) fn step_aside<T>(&mut self, other: impl FnOnce() -> T) -> io::Result<T> {
        self.viewport = viewport();
        self.terminal = blank_terminal(self.viewport.clone())?;
        give_back();
        let outcome = other();
        take().map(|()| outcome)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
        KEPT_PANICS.lock().unwrap_or_else(PoisonError::into_inner).drain(..).for_each(tell);
    }
}

fn viewport() -> Viewport {
    match terminal::size() {
        Ok((0, _) | (_, 0)) => Viewport::Fixed(ASSUMED_WINDOW),
        _ => Viewport::Fullscreen,
    }
}

fn blank_terminal(viewport: Viewport) -> io::Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    let backend = CrosstermBackend::new(BufWriter::with_capacity(FRAME_BYTES, io::stdout()));
    Terminal::with_options(backend, TerminalOptions { viewport })
}

fn take() -> io::Result<()> {
    terminal::enable_raw_mode()?;
    TAKEN.store(true, Ordering::SeqCst);
    let clear = terminal::Clear(terminal::ClearType::All);
    execute!(io::stdout(), terminal::EnterAlternateScreen, clear)
}

fn give_back() {
    if TAKEN.swap(false, Ordering::SeqCst) {
        // A terminal that is gone needs no restoring.
        let _ = terminal::disable_raw_mode();
        let _ = execute!(io::stdout(), terminal::LeaveAlternateScreen, cursor::Show);
    }
}

fn give_back_on_panic() {
    let dashboard = thread::current().id();
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        let ends_dashboard = cfg!(panic = "abort") || thread::current().id() == dashboard;
        if ends_dashboard || !TAKEN.load(Ordering::SeqCst) {
            give_back();
            return report(panic);
        }
        let mut kept = KEPT_PANICS.lock().unwrap_or_else(PoisonError::into_inner);
        if kept.len() < MAX_KEPT_PANICS {
            kept.push(format!("a background thread {panic}"));
        }
    }));
}

/// On a thread of its own: crossterm never returns from reading a terminal that has hung up.
#[cfg(unix)]
fn give_back_on_hang_up() {
    use signal_hook::{consts::SIGHUP, iterator::Signals, low_level::emulate_default_handler};

    let Ok(mut signals) = Signals::new([SIGHUP]) else { return };
    thread::spawn(move || {
        for signal in &mut signals {
            give_back();
            let _ = emulate_default_handler(signal);
        }
    });
}

/// Stops the process as Ctrl-Z would outside raw mode, and returns when the shell resumes it.
pub(super) fn suspend() -> io::Result<()> {
    // The whole group, so that a parent such as `cargo run` stops too.
    #[cfg(unix)]
    rustix::process::kill_current_process_group(rustix::process::Signal::TSTP)?;
    Ok(())
}
