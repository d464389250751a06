//! Opening the user's editor at a line.

use std::{ffi::OsString, path::Path, process::Command};

use anyhow::{Context, ensure};

const FALLBACK: &str = if cfg!(windows) { "notepad" } else { "vi" };

/// Runs the editor and waits for it. `file` is absolute, so it cannot pass for an option.
pub(super) fn open(file: &Path, line: u32) -> anyhow::Result<()> {
    let setting = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    let editor = setting("VISUAL").or_else(|| setting("EDITOR")).unwrap_or(FALLBACK.into());
    let status = command(&editor, file, line)?
        .status()
        .with_context(|| format!("cannot run `{editor}`; set EDITOR to your editor"))?;
    ensure!(status.success(), "`{editor}` failed with {status}");
    Ok(())
}

fn command(editor: &str, file: &Path, line: u32) -> anyhow::Result<Command> {
    // A bare path may hold spaces or backslashes, which a shell would split at or drop.
    let is_path = Path::new(editor).is_file();
    let words = if is_path { Some(vec![editor.to_owned()]) } else { shlex::split(editor) };
    let (program, options) = words
        .as_deref()
        .and_then(<[String]>::split_first)
        .with_context(|| format!("the editor `{editor}` has an unclosed quote"))?;

    let mut file_and_line = OsString::from(file);
    file_and_line.push(format!(":{line}"));
    let mut command = Command::new(program);
    command.args(options);
    match &*Path::new(program).file_stem().unwrap_or_default().to_string_lossy() {
        "code" | "code-insiders" | "codium" | "cursor" => command.arg("--goto").arg(file_and_line),
        "subl" | "zed" | "zeditor" | "hx" | "helix" => command.arg(file_and_line),
        "idea" | "clion" | "rustrover" | "kate" | "mate" => {
            command.args(["--line", &line.to_string()]).arg(file)
        }
        "notepad" => command.arg(file),
        _ => command.arg(format!("+{line}")).arg(file),
    };
    Ok(command)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(editor: &str) -> Vec<String> {
        let command = command(editor, Path::new("/a b/$(x).rs"), 41).unwrap();
        let words = [command.get_program()].into_iter().chain(command.get_args());
        words.map(|word| word.to_str().unwrap().to_owned()).collect()
    }

    #[test]
    fn each_editor_gets_the_line_in_its_own_way_and_the_file_as_one_word() {
        assert_eq!(words("nvim"), ["nvim", "+41", "/a b/$(x).rs"]);
        assert_eq!(words("code -w"), ["code", "-w", "--goto", "/a b/$(x).rs:41"]);
        assert_eq!(words("'/my tools/hx'"), ["/my tools/hx", "/a b/$(x).rs:41"]);
    }

    #[test]
    fn an_unclosed_quote_is_named() {
        let error = command("'vim", Path::new("/a.rs"), 1).unwrap_err();
        assert!(error.to_string().contains("unclosed quote"));
    }
}
