//! Turns return addresses into functions and lines. Slow, so never on a checkout's thread.

use std::{
    collections::BTreeMap,
    ffi::c_void,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use backtrace::SymbolName;

use super::{
    blame::Blame,
    call::{Call, SPAWN, lone_frame},
    executable,
    links::Link,
    names,
    paths::{self, Location},
};
use crate::{
    model::{Frame, FrameRole, Site},
    process::{self, Mutex, stderr},
};

/// A resolved stack.
#[derive(Debug)]
pub(crate) struct Symbols {
    /// Innermost first. Inlined calls share an address.
    pub(crate) calls: Box<[Call]>,
    pub(super) blame: Blame,
}

impl Symbols {
    /// `link` has the addresses of the stack that this one stems from.
    pub(super) fn resolve(
        location: Location,
        addresses: &[usize],
        link: Option<Link<&[usize]>>,
    ) -> Self {
        let calls = calls_at(addresses);
        let [own, start] = path(addresses, link);
        if !calls.is_empty()
            && calls.iter().all(|call| call.frame.line == 0)
            && !executable::is_replaced()
        {
            warn_of_no_line_tables(location);
        }
        let first = |role| first_site(&own, role).or_else(|| first_site(&start, role));
        let site = paths::site_in_application(location)
            .or_else(|| first(FrameRole::Application))
            .or_else(|| first(FrameRole::Library))
            .unwrap_or_else(|| paths::site(location));
        Self { calls, blame: Blame::new(site, &own, &start) }
    }

    #[cfg(test)]
    pub(super) fn made_up(frames: &[(usize, &str, &str, u32)]) -> Self {
        let call = |&(address, function, file, line): &(usize, &str, &str, u32)| {
            let frame =
                Frame { function: function.into(), file: file.into(), line, ..Frame::default() };
            Call { address, frame: Box::leak(Box::new(with_role(frame))) }
        };
        let calls: Box<[Call]> = frames.iter().map(call).collect();
        let site = first_site(&calls, FrameRole::Application).unwrap_or_default();
        Self { blame: Blame::new(site, &calls, &[]), calls }
    }
}

/// The calls up to a checkout, and those that led to its task or job.
pub(super) fn path(addresses: &[usize], link: Option<Link<&[usize]>>) -> [Box<[Call]>; 2] {
    let in_task = || calls_at(addresses).into_iter().take_while(|it| !it.is_task_root()).collect();
    match link {
        Some(Link::Made(made)) => [calls_at(made), [].into()],
        Some(Link::Job(started)) => [in_task(), calls_at(started)],
        Some(Link::Task(line)) if paths::site_in_application(line).is_some() => {
            let frame = Frame { function: SPAWN.to_owned(), ..lone_frame(&paths::site(line)) };
            [in_task(), [Call { address: 0, frame: Box::leak(Box::new(frame)) }].into()]
        }
        _ => [calls_at(addresses), [].into()],
    }
}

/// A line of the application's own needs none.
fn warn_of_no_line_tables(location: Location) {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let remedy = match cfg!(poolscope_woven) {
        true => "do not strip it after the build, and leave out `--no-line-tables`",
        false => "build it with `debug = \"limited\"`, and do not strip it",
    };
    let on_macos = "; on macOS, keep its `.dSYM` folder beside it";
    let on_macos = if cfg!(target_vendor = "apple") { on_macos } else { "" };
    if paths::site_in_application(location).is_none() && !HAS_WARNED.swap(true, Relaxed) {
        stderr::warn(&format!(
            "this program has no line tables, so a library's line is shown in the place of yours: {remedy}{on_macos}"
        ));
    }
}

fn calls_at(addresses: &[usize]) -> Box<[Call]> {
    let at = |&address: &usize| frames_at(address).iter().map(move |frame| Call { address, frame });
    addresses.iter().flat_map(at).collect()
}

/// The first call decides where the application's workspace is.
pub(super) fn find_root_once(location: Location, addresses: &[usize]) {
    paths::settle_root(|| find_root(location, addresses));
}

fn find_root(location: Location, addresses: &[usize]) -> Option<String> {
    let frames: Vec<_> = addresses.iter().flat_map(|&address| look_up(address)).collect();
    let files = frames.iter().map(|frame| frame.file.clone()).filter(|file| !file.is_empty());
    let location = location.file();
    paths::root_among(&files.collect::<Vec<_>>(), location).or_else(|| {
        let bare = frames.iter().rev().filter(|frame| frame.file.is_empty());
        let mut crates = bare.filter_map(|frame| names::crate_of(&frame.function));
        paths::root_of_installed(crates.find(|name| !names::is_plumbing(name))?, location)
    })
}

fn first_site(calls: &[Call], role: FrameRole) -> Option<Site> {
    calls.iter().find(|call| call.frame.role == role && call.frame.line > 0).map(Call::site)
}

/// Cached; the program's size bounds the cache.
fn frames_at(address: usize) -> &'static [Frame] {
    static CACHE: Mutex<BTreeMap<usize, &'static [Frame]>> = Mutex::new(BTreeMap::new());
    if let Some(frames) = CACHE.lock().get(&address) {
        return frames;
    }
    #[allow(unused_mut)]
    let mut frames: Vec<_> = look_up(address).into_iter().map(with_role).collect();
    // Line tables have bare names. The symbol table has the whole one, of what was not inlined.
    #[cfg(unix)]
    if let Some(outermost) = frames.last_mut()
        && outermost.role == FrameRole::Application
        && !outermost.function.contains("::")
        && let Some(symbol) = symbol_at(address)
    {
        outermost.function = names::tidy(&format!("{:#}", SymbolName::new(symbol)));
    }
    CACHE.lock().entry(address).or_insert_with(|| frames.leak())
}

#[cfg(unix)]
fn symbol_at(address: usize) -> Option<&'static [u8]> {
    #[cfg(all(target_os = "linux", not(miri)))]
    if let Some(name) = super::debuginfo::name_at(address) {
        return Some(name);
    }
    super::symbol_table::name_at(address)
}

fn look_up(address: usize) -> Vec<Frame> {
    if is_in_c_library(address) {
        return vec![Frame { function: "{libc}".into(), ..Frame::default() }];
    }
    let tidy = |name: SymbolName<'_>| names::tidy(&format!("{name:#}"));
    #[cfg(all(target_os = "linux", not(miri)))]
    if let Some(symbols) = super::debuginfo::symbols_at(address) {
        let frames = symbols.into_iter().map(|symbol| Frame {
            function: symbol.name.map(SymbolName::new).map(tidy).unwrap_or_default(),
            file: symbol.file.as_deref().map(paths::slashed).unwrap_or_default(),
            line: symbol.line,
            ..Frame::default()
        });
        return frames.collect();
    }
    let mut frames = Vec::new();
    if executable::is_replaced() {
        return frames;
    }
    backtrace::resolve(address as *mut c_void, |symbol| {
        let function = symbol.name().map(tidy);
        let file = symbol.filename().map(|path| paths::slashed(&path.to_string_lossy()));
        frames.push(Frame {
            function: function.unwrap_or_default(),
            file: file.unwrap_or_default(),
            line: symbol.lineno().unwrap_or(0),
            ..Frame::default()
        });
    });
    frames
}

/// Its frames start every thread, and where its debug information is installed, that is slow to unpack.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn is_in_c_library(address: usize) -> bool {
    // SAFETY: all zeros is a valid `Dl_info`, and on success its name is null or a C string.
    let file = unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_found = libc::dladdr(address as *const c_void, &mut info) != 0;
        (is_found && !info.dli_fname.is_null()).then(|| std::ffi::CStr::from_ptr(info.dli_fname))
    };
    file.is_some_and(|file| file.to_string_lossy().contains("/libc.so"))
}

#[cfg(not(target_os = "linux"))]
fn is_in_c_library(_: usize) -> bool {
    false
}

fn with_role(frame: Frame) -> Frame {
    if !frame.file.is_empty() {
        let (role, file) = paths::classify(&frame.file, paths::source_root());
        return Frame { role, file: file.to_owned(), ..frame };
    }
    let role = match names::crate_of(&frame.function) {
        // Our own command is named like our pool's crate.
        Some("poolscope") => FrameRole::Runtime,
        Some(name)
            if name == process::program().replace('-', "_") || paths::is_installed_crate(name) =>
        {
            FrameRole::Application
        }
        Some(name) if !names::is_plumbing(name) => FrameRole::Library,
        _ => FrameRole::Runtime,
    };
    Frame { role, ..frame }
}
