//! The `poolscope` command.

fn main() -> std::process::ExitCode {
    poolscope_cli::run()
}
