//! Opening the user's editor at a line.

use std::{ffi::OsString, path::Path, process::Command};

use anyhow::{Context, ensure};

use crate::environment::variable;

const FALLBACK: &str = if cfg!(windows) { "notepad" } else { "vi" };

/// Runs the editor and waits for it. `file` is absolute, so it cannot pass for an option.
pub(super) fn open(file: &Path, line: u32) -> anyhow::Result<()> {
    let editor = variable("VISUAL").or_else(|| variable("EDITOR")).unwrap_or(FALLBACK.into());
    let status = command(&editor, file, line, cfg!(windows))?
        .status()
        .with_context(|| format!("cannot run `{editor}`; set EDITOR to your editor"))?;
    ensure!(status.success(), "`{editor}` failed with {status}");
    Ok(())
}

fn command(editor: &str, file: &Path, line: u32, on_windows: bool) -> anyhow::Result<Command> {
    // Splitting as a shell does would drop a path's backslashes, and part a bare one at its spaces.
    let editor = if on_windows { editor.replace('\\', "/") } else { editor.to_owned() };
    let is_path = Path::new(&editor).is_file();
    let words = if is_path { Some(vec![editor.clone()]) } else { shlex::split(&editor) };
    let (program, options) = words
        .as_deref()
        .and_then(<[String]>::split_first)
        .with_context(|| format!("the editor `{editor}` has an unclosed quote"))?;

    let mut file_and_line = OsString::from(file);
    file_and_line.push(format!(":{line}"));
    let name = Path::new(program).file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_vs_code = matches!(&*name, "code" | "code-insiders" | "codium" | "cursor");
    // On Windows its command is a script, and only programs are found without their extension.
    let is_script = on_windows && is_vs_code && Path::new(program).extension().is_none();
    let mut command = Command::new(format!("{program}{}", if is_script { ".cmd" } else { "" }));
    command.args(options);
    match name.trim_end_matches("64") {
        _ if is_vs_code => command.arg("--goto").arg(file_and_line),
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

    fn words(editor: &str, on_windows: bool) -> Vec<String> {
        let command = command(editor, Path::new("/a b/$(x).rs"), 41, on_windows).unwrap();
        let words = [command.get_program()].into_iter().chain(command.get_args());
        words.map(|word| word.to_str().unwrap().to_owned()).collect()
    }

    #[test]
    fn each_editor_gets_the_line_in_its_own_way_and_the_file_as_one_word() {
        assert_eq!(words("nvim", false), ["nvim", "+41", "/a b/$(x).rs"]);
        assert_eq!(words("code -w", false), ["code", "-w", "--goto", "/a b/$(x).rs:41"]);
        assert_eq!(words("'/my tools/hx'", false), ["/my tools/hx", "/a b/$(x).rs:41"]);
    }

    #[test]
    fn an_unclosed_quote_is_named() {
        let error = command("'vim", Path::new("/a.rs"), 1, false).unwrap_err();
        assert!(error.to_string().contains("unclosed quote"));
    }

    #[test]
    fn editors_are_known_by_their_windows_names_too() {
        assert_eq!(words("code -w", true)[..3], ["code.cmd", "-w", "--goto"]);
        assert_eq!(words(r"C:\tools\Notepad.exe", true), ["C:/tools/Notepad.exe", "/a b/$(x).rs"]);
        assert_eq!(words("rustrover64.exe", true)[1..3], ["--line", "41"]);
    }
}
