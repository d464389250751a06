//! Turns return addresses into functions and lines. Slow, so never on a checkout's thread.

use std::{
    collections::BTreeMap,
    ffi::c_void,
    sync::{Arc, OnceLock},
};

use backtrace::SymbolName;

use super::{
    names,
    paths::{self, Location},
};
use crate::{
    model::{Frame, FrameRole, Site},
    process::{self, Mutex, sections::Section},
};

/// How far below a call its `.await` may stand and still count as the same line.
const AWAIT_REACH: u32 = 3;

/// A resolved stack.
#[derive(Debug)]
pub(crate) struct Symbols {
    pub(super) site: Site,
    /// Innermost first. Inlined calls share an address.
    pub(crate) calls: Box<[Call]>,
    frames: OnceLock<Arc<[Frame]>>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Call {
    pub(crate) address: usize,
    pub(crate) frame: &'static Frame,
}

impl Symbols {
    pub(super) fn resolve(location: Location, addresses: &[usize]) -> Self {
        let calls = addresses.iter().flat_map(|&address| {
            frames_at(address).iter().map(move |frame| Call { address, frame })
        });
        let calls: Box<[Call]> = calls.collect();
        let site = paths::site_in_application(location)
            .or_else(|| first_site(&calls, FrameRole::Application))
            .or_else(|| first_site(&calls, FrameRole::Library))
            .unwrap_or_else(|| paths::site(location));
        Self { site, calls, frames: OnceLock::new() }
    }

    pub(super) fn application_sites(&self) -> impl Iterator<Item = Site> {
        sites(&self.calls, FrameRole::Application)
    }

    /// The frames from the site outwards.
    pub(super) fn frames(&self) -> Arc<[Frame]> {
        let make = || {
            let all = || self.calls.iter().map(|call| call.frame);
            let Site { file, line } = &self.site;
            let is_within = |reach: u32| {
                move |frame: &Frame| {
                    frame.file == **file && (*line..=line + reach).contains(&frame.line)
                }
            };
            let at_site = all().position(is_within(0));
            match at_site.or_else(|| all().position(is_within(AWAIT_REACH))) {
                Some(start) => {
                    let first = Frame { line: *line, ..self.calls[start].frame.clone() };
                    [first].into_iter().chain(all().skip(start + 1).cloned()).collect()
                }
                None => {
                    let outer = all().skip_while(|frame| frame.role == FrameRole::Runtime);
                    [lone_frame(&self.site)].into_iter().chain(outer.cloned()).collect()
                }
            }
        };
        let _stay = Section::Locked.enter();
        self.frames.get_or_init(make).clone()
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
        Self { site, calls, frames: OnceLock::new() }
    }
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

pub(super) fn lone_frame(site: &Site) -> Frame {
    let (file, line) = (site.file.to_string(), site.line);
    Frame { function: String::new(), file, line, role: FrameRole::Application }
}

fn sites(calls: &[Call], role: FrameRole) -> impl Iterator<Item = Site> {
    let frames = calls.iter().map(|call| call.frame);
    let frames = frames.filter(move |frame| frame.role == role && frame.line > 0);
    frames.map(|frame| Site::new(&*frame.file, frame.line))
}

fn first_site(calls: &[Call], role: FrameRole) -> Option<Site> {
    sites(calls, role).next()
}

/// Cached; the program's size bounds the cache.
fn frames_at(address: usize) -> &'static [Frame] {
    static CACHE: Mutex<BTreeMap<usize, &'static [Frame]>> = Mutex::new(BTreeMap::new());
    if let Some(frames) = CACHE.lock().get(&address) {
        return frames;
    }
    let frames: Vec<_> = look_up(address).into_iter().map(with_role).collect();
    CACHE.lock().entry(address).or_insert_with(|| frames.leak())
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
