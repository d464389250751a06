//! Follows `docs/tutorial.md`: runs its commands, makes its edits, and looks for the output that it shows.

use std::{
    collections::VecDeque,
    env, fs,
    os::unix::fs::symlink,
    path::Path,
    process::{Child, Command},
};

use poolscope_test_support::{free_port, wait_for, wait_until};
use poolscope_woven_tests::{
    Ran,
    manual::{blocks, has},
    tools,
};
use tempfile::TempDir;

const PAGE: &str = include_str!("../../../../docs/tutorial.md");

struct Reader {
    /// Has a copy of the shop.
    folder: TempDir,
    port: u16,
    commands: VecDeque<&'static str>,
    shown: VecDeque<&'static str>,
    running: Vec<Child>,
}

impl Reader {
    fn new() -> Self {
        let mut commands: VecDeque<_> =
            blocks(PAGE, "sh").into_iter().flat_map(str::lines).collect();
        let shop = commands.pop_front().and_then(|line| line.strip_prefix("cd ")).unwrap();
        let shop = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(shop);
        let (folder, kept) =
            (tempfile::tempdir().unwrap(), Path::new(tools!().kept).join("tutorial"));
        let files = ["Cargo.toml", "Cargo.lock", "src", "tests"];
        Ran::of(Command::new("cp").arg("-R").args(files).arg(folder.path()).current_dir(shop))
            .ends(0);
        fs::create_dir_all(&kept).unwrap();
        symlink(kept, folder.path().join("target")).unwrap();
        symlink(tools!().poolscope, folder.path().join("poolscope")).unwrap();
        Self {
            folder,
            port: free_port(),
            commands,
            shown: blocks(PAGE, "text"),
            running: Vec::new(),
        }
    }

    fn next_command(&mut self) -> Command {
        let (folder, line) = (self.folder.path(), self.commands.pop_front().unwrap());
        let mut command = tools!().command(folder, "sh -c");
        command.arg(format!("exec env {line}")).env("SHOP_PORT", self.port.to_string());
        command.env("PATH", format!("{}:{}", folder.display(), env::var("PATH").unwrap()));
        command.env("POOLSCOPE_DIR", folder.join("sockets"));
        command
    }

    #[track_caller]
    fn run(&mut self, status: i32) -> String {
        Ran::of(&mut self.next_command()).ends(status).said
    }

    /// Leaves it running, with its output in the file `log`.
    fn start(&mut self, log: &str) {
        let log = fs::File::create(self.folder.path().join(log)).unwrap();
        let started = self.next_command().stdout(log.try_clone().unwrap()).stderr(log).spawn();
        self.running.push(started.unwrap());
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.folder.path().join(file)).unwrap()
    }

    fn open_the_shop(&mut self) {
        self.run(0);
        self.start("shop.log");
        wait_until("the shop", || self.read("shop.log").contains("the shop is open"));
        self.start("customers.log");
    }

    #[track_caller]
    fn sees(&mut self, output: &str) {
        let shown = self.shown.pop_front().unwrap();
        assert!(has(output, shown), "the tutorial shows\n{shown}\nand the output is\n{output}");
    }

    fn stop(&mut self) {
        for mut process in self.running.drain(..) {
            let _ = (process.kill(), process.wait());
        }
    }

    fn mend(&self, file: &str) {
        let mut source = self.read(file);
        for diff in blocks(PAGE, "diff") {
            let without = |sign| -> String {
                let lines = diff.split_inclusive('\n').filter(|line| !line.starts_with(sign));
                lines.map(|line| &line[1..]).collect()
            };
            assert!(source.contains(&without('+')), "{diff}");
            source = source.replace(&without('+'), &without('-'));
        }
        fs::write(self.folder.path().join(file), source).unwrap();
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.stop();
    }
}

#[test]
#[ignore = "builds many crates"]
fn its_commands_give_the_output_that_it_shows() {
    let mut reader = Reader::new();
    let checked = reader.run(1);
    reader.sees(&checked);
    reader.sees(&checked);
    assert_eq!(checked.matches("\n17 | ").count(), 1, "near lines share an excerpt:\n{checked}");
    assert!(reader.run(0).contains("Pass down the connection"));

    reader.open_the_shop();
    let log = wait_for("a timeout", || {
        Some(reader.read("shop.log")).filter(|it| it.contains("[timeout]"))
    });
    reader.sees(&log);
    assert!(reader.run(0).contains("src/orders.rs:16"));
    reader.run(0);
    let report = reader.run(0);
    reader.sees(&report);

    reader.stop();
    reader.mend("src/orders.rs");
    let checked = reader.run(0);
    reader.sees(&checked);

    reader.open_the_shop();
    reader.run(0);
    let compared = reader.run(0);
    reader.sees(&compared);
    assert!(compared.contains("hazards went from 1 to 0"), "{compared}");
    assert!(reader.commands.is_empty() && reader.shown.is_empty());
}
