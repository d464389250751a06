//! The one edit of a pool crate that could not be woven: its programs tell `check` so.

use std::{fs, io, path::Path};

use super::{AT_START, Woven};

/// Of the files in `check`'s folder that each name such a crate, and hold the reason.
pub const UNSEEN_EXTENSION: &str = "unseen";

/// The crate's root, `root` within `folder`, with that added. It needs nothing but `std`.
pub(crate) fn notice(folder: &Path, root: &Path, package: &str, reason: &str) -> io::Result<Woven> {
    let source = fs::read_to_string(folder.join(root))?;
    let file = format!("{package}.{UNSEEN_EXTENSION}");
    let woven = format!(
        r#"{source}
        mod __poolscope_unseen {{
            extern "C" fn start() {{
                if let Some(folder) = ::std::env::var_os("POOLSCOPE_CHECK_DIR") {{
                    let _ = ::std::fs::write(::std::path::Path::new(&folder).join({file:?}), {reason:?});
                }}
            }}
            {AT_START}
        }}"#
    );
    Ok(Woven::from([(root.to_owned(), woven)]))
}
