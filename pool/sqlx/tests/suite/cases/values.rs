//! No value shows in a statement or an error, wherever it stands in what the real servers accept.

use std::time::Duration;

use fastrand::Rng;
use futures_util::TryStreamExt;
use poolscope_test_support::{MariaDb, Postgres};
use sqlx::{
    Database, Executor,
    poolscope::{model::Kind, text::redact_error},
};

use super::support::*;

/// Every planted value has it, and nothing else does.
const MARKER: &str = "4711";
const ROUNDS: usize = 12;
/// What a string, a name or a comment may hold, and another dialect would take for code.
const NOISE: &[&str] =
    &["'", "\"", "`", "\\", "$$", "$b$", "[", "--", "#", "/* ", "\n", ";", " ", "é", "select "];

/// Writes random text as one piece of a statement.
type Form = fn(&str) -> String;

/// In its statements, `{s}` is a string, `{n}` a number, `{w}` a value that may be a bare word,
/// `{a}` an alias, and `{_}` a comment.
struct Grammar {
    /// Puts the session in the mode for which the forms are written.
    set_up: &'static str,
    strings: Vec<Form>,
    words: Vec<Form>,
    aliases: Vec<Form>,
    comments: Vec<Form>,
    statements: &'static [&'static str],
}

const IN_EVERY_DIALECT: &[&str] = &[
    "select 1 as {a},{_}{s},{n} as {a}, {s}{_}",
    "{_}insert into t (a, n) values ({s}, {n}), ({s},{_}-{n})",
    "update t set a = {s}, n = n - {n} where a in ({s}, {s}) or {s} = a or n between {n} and {n}",
    "select case {s} when {s} then {n} else {n} end as {a} from t order by {s} = a limit 4711",
    "with c as (select {s} as {a}) select * from c;{_}delete from t where a like '%4711'",
    "begin;{_}create table d (a varchar(99) default {s} check (a <> {s})); drop table d; commit",
];

fn doubled(quote: &str, text: &str) -> String {
    format!("{quote}{}{quote}", text.replace(quote, &quote.repeat(2)))
}

fn escaped(quote: &str, text: &str) -> String {
    format!("{quote}{}{quote}", text.replace('\\', r"\\").replace(quote, &format!(r"\{quote}")))
}

fn line_comment(text: &str) -> String {
    format!("-- {}\n", text.replace('\n', ""))
}

fn block_comment(text: &str) -> String {
    format!("/* {text} */")
}

fn sqlite_grammar() -> Grammar {
    let in_brackets: Form = |it| format!("[{it}]");
    Grammar {
        set_up: "select 1",
        strings: vec![|it| doubled("'", it), |it| doubled("\"", it), |_| "x'4711'".into()],
        words: vec![|_| "w4711".into(), |it| doubled("\"", it), |it| doubled("`", it), in_brackets],
        aliases: vec![
            |_| "a$b$c".into(),
            |it| doubled("\"", it),
            |it| doubled("`", it),
            in_brackets,
        ],
        comments: vec![line_comment, block_comment, |it| format!("/* /* \r{it} */")],
        statements: &[
            "pragma rekey = {w}; pragma main.key({w}); pragma{_}user_version = {n}",
            "explain pragma key = {w}",
            "create table d (a default {w}); alter table d add b default {w}; drop table d",
            "attach ':memory:' as other key {w}; detach other",
            "select a is distinct from {s}, a is not distinct{_}from {s} from t where {s} group by {s}",
            "replace into t (a) values ({s}) returning {s}",
            "create trigger r delete on t begin select {s}; select raise(abort, {w}); end; drop trigger r",
        ],
    }
}

fn postgres_grammar(set_up: &'static str, plain: Form) -> Grammar {
    Grammar {
        set_up,
        strings: vec![
            plain,
            |it| format!("E{}", escaped("'", it)),
            |it| format!("e'a' -- '\n{}", escaped("'", it)),
            |it| format!("$tag${it}$tag$"),
        ],
        words: vec![|_| "w4711".into(), |it| doubled("\"", it), |_| "U&\"4711\"".into(), plain],
        aliases: vec![|_| "a$b$c".into(), |it| doubled("\"", it)],
        comments: vec![line_comment, |it| line_comment(it).replace('\n', "\r"), |it| {
            format!("/* /* */ {} */", it.replace("/*", ""))
        }],
        statements: &[
            "set app.token to {w}; set session{_}app.a = {w}; set local.b = {n}",
            "begin; set local application_name = {w}; set local search_path to {w}, {w}; commit",
            "alter role current_user set app.token to {w}",
            "create or replace function f() returns text set app.a = {w} return {s}",
            "create or replace trigger r before update on t for each row when (false) \
             execute function suppress_redundant_updates_trigger({w}, {n})",
            "copy t from '/dev/null' with (null w4711)",
            "select '{}'::jsonb ?{s}, (array[{n}])[1:4711], x'4711', date '4711-01-01', 5 #4711",
            "notify news, {s}; comment on table t is {s}",
            "do $do$ begin perform {s}; end $do$",
            "prepare p as select {s}, $1::numeric; execute p({n}); deallocate p",
        ],
    }
}

fn mariadb_grammar(set_up: &'static str, strings: Vec<Form>, alias: Form) -> Grammar {
    Grammar {
        set_up,
        strings,
        words: vec![|_| "w4711".into(), |_| "`w4711`".into()],
        aliases: vec![|_| "a$b$c".into(), alias],
        comments: vec![line_comment, block_comment, |it| {
            line_comment(it).replacen("-- ", "#\r", 1)
        }],
        statements: &[
            "select n--{n}, {s}, 0x4711, x'4711', _utf8mb4'4711' from t",
            "set @a = {s}, @b := {n}, default_master_connection = {w}",
            "set statement max_statement_time = 4711 for select {s}",
            "select 1 /*! , '*/ 4711' */ /*M! , {n} */, {s}",
            "create or replace user u identified by {s}",
            "begin not atomic declare v text default {s}; set default_master_connection = {w}; end",
            "do {s}; show tables like {s}",
        ],
    }
}

impl Grammar {
    fn fill(&self, template: &str, random: &mut Rng) -> String {
        let numbers: [Form; 3] = [|_| "4711".into(), |_| ".4711e-1".into(), |_| "1.4711".into()];
        let mut pieces = template.split('{');
        let mut sql = pieces.next().unwrap().to_owned();
        for piece in pieces {
            let (place, rest) = piece.split_once('}').unwrap();
            let mut noise =
                || (0..random.usize(..4)).map(|_| *random.choice(NOISE).unwrap()).collect();
            let (before, after): (String, String) = (noise(), noise());
            let value = format!("{before}{MARKER}{after}.");
            let (forms, text): (&[Form], _) = match place {
                "s" => (&self.strings, value),
                "w" => (&self.words, value),
                "n" => (&numbers, value),
                "_" => (&self.comments, value),
                "a" => (&self.aliases, format!("a{before}z")),
                _ => (&[|_| "{}".into()], value),
            };
            sql += &(random.choice(forms).unwrap()(&text) + rest);
        }
        sql
    }
}

/// Runs each statement on the server, and reads what the pool shows of it meanwhile.
async fn no_statement_shows_a_value<DB: Database>(url: &str, grammars: &[Grammar])
where
    for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
{
    // A snapshot has the statement of a short hold only if that is overdue.
    let pool = options::<DB>(1).hold_threshold(Duration::from_nanos(1)).connect(url).await.unwrap();
    pool.execute("create table t (a text, n float)").await.unwrap();
    let (mut random, mut all, mut whole) = (Rng::with_seed(1), 0, 0);
    for grammar in grammars {
        pool.execute(grammar.set_up).await.unwrap();
        let templates = [IN_EVERY_DIALECT, grammar.statements].concat();
        for template in templates.repeat(ROUNDS) {
            let sql: &str = grammar.fill(template, &mut random).leak();
            let mut steps = pool.fetch_many(sql);
            let first = steps.try_next().await.unwrap_or_else(|error| panic!("{sql}\n{error}"));
            assert!(first.is_some(), "{sql}");
            let shown = until("its statement", || seen().holders.pop()?.statement).await.text;
            while steps.try_next().await.unwrap_or_else(|error| panic!("{sql}\n{error}")).is_some()
            {
            }

            assert!(!shown.contains(MARKER), "{sql}\nbecame {shown}");
            let verb = template.trim_start_matches("{_}").split([' ', ';']).next().unwrap();
            assert!(shown.starts_with(verb), "{sql}\nbecame {shown}");
            (all, whole) = (all + 1, whole + usize::from(!shown.ends_with('…')));
        }
    }
    // Cutting every statement short would hide its values too.
    assert!(whole > all / 3, "only {whole} of {all} were read to their end");
}

#[tokio::test]
async fn no_value_shows_in_a_statement_of_sqlite() {
    no_statement_shows_a_value::<sqlx::Sqlite>("sqlite::memory:", &[sqlite_grammar()]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn no_value_shows_in_a_statement_of_postgres() {
    let grammars = [
        postgres_grammar("set standard_conforming_strings = on", |it| doubled("'", it)),
        postgres_grammar("set standard_conforming_strings = off", |it| escaped("'", it)),
    ];
    no_statement_shows_a_value::<sqlx::Postgres>(&Postgres::start().url(), &grammars).await;
}

#[tokio::test]
#[ignore = "needs MariaDB"]
async fn no_value_shows_in_a_statement_of_mariadb() {
    let grammars = [
        mariadb_grammar(
            "set sql_mode = ''",
            vec![|it| escaped("'", it), |it| escaped("\"", it)],
            |it| doubled("`", it),
        ),
        mariadb_grammar(
            "set sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'",
            vec![|it| doubled("'", it)],
            |it| doubled("\"", it),
        ),
        mariadb_grammar("set sql_mode = 'MSSQL'", vec![|it| escaped("'", it)], |it| {
            format!("[{it}]")
        }),
    ];
    no_statement_shows_a_value::<sqlx::MySql>(&MariaDb::start().url(), &grammars).await;
}

#[tokio::test]
async fn a_pool_of_any_reads_by_its_drivers_rules() {
    sqlx::any::install_default_drivers();
    no_statement_shows_a_value::<sqlx::Any>("sqlite::memory:", &[sqlite_grammar()]).await;
}

/// Each statement fails with an error that has the marker, and the words beside it must stay.
/// The first is also run by an `after_connect` hook.
async fn no_error_shows_a_value<DB: Database>(url: &str, failing: &[(&'static str, &str)])
where
    for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
{
    let pool = options::<DB>(1).name("unwatched").connect(url).await.unwrap();
    pool.execute("create table t (a varchar(20) unique); insert into t values ('v4711')")
        .await
        .unwrap();
    for (sql, reason) in failing {
        let error = pool.execute(*sql).await.map(drop).expect_err(sql);
        assert!(format!("{error:?}").contains(MARKER), "{error:?}");
        for text in [format!("{error}"), format!("{error:?}")] {
            let shown = redact_error(&text);
            assert!(!shown.contains(MARKER) && shown.contains(reason), "{text}\nbecame {shown}");
        }
    }

    let (findings, (sql, reason)) = (Findings::gather(), failing[0]);
    let pool = options::<DB>(1)
        .after_connect(move |raw, _| Box::pin(async move { raw.execute(sql).await.map(drop) }))
        .connect_lazy(url)
        .unwrap();
    tokio::spawn(pool.acquire());
    let error = findings.first(Kind::ConnectFailing).await.evidence.error.unwrap();
    assert!(!error.contains(MARKER) && error.contains(reason), "{error}");
}

#[tokio::test]
async fn no_value_shows_in_an_error_of_sqlite() {
    let failing = [
        ("select 1 'a' 'v\"4711'", "syntax error"),
        ("select 'v4711", "unrecognized token"),
        ("select json_extract('{}', 'v4711')", "JSON path"),
        ("select 1 limit 1 v4711", "syntax error"),
    ];
    no_error_shows_a_value::<sqlx::Sqlite>("sqlite::memory:", &failing).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn no_value_shows_in_an_error_of_postgres() {
    let failing = [
        ("select 'a\" for user \"4711'::int", "invalid input syntax for type integer"),
        ("set work_mem = 'v4711'", "invalid value for parameter"),
        ("set extra_float_digits = 4711", "is outside the valid range"),
        ("select '47114711'::smallint", "is out of range"),
        ("select '{v4711'::text[]", "malformed array literal"),
        ("select 'v4711'::json", "invalid input syntax for type json"),
        ("insert into t values ('v4711')", "t_a_key"),
        ("select 1 'v4711'", "syntax error"),
        ("select chr(47114711)", "too large"),
        ("do $$ begin raise 'no tenant %', 'v4711'; end $$", "no tenant"),
    ];
    no_error_shows_a_value::<sqlx::Postgres>(&Postgres::start().url(), &failing).await;
}

#[tokio::test]
#[ignore = "needs MariaDB"]
async fn no_value_shows_in_an_error_of_mariadb() {
    let failing = [
        ("set sql_mode = 'a'' for user ''4711'", "Variable 'sql_mode' can't be set"),
        ("set time_zone = 'v4711'", "incorrect time zone"),
        ("insert into t values ('v4711')", "Duplicate entry"),
        ("select from 'v4711'", "error in your SQL syntax"),
        ("kill 4711", "Unknown thread id"),
        ("signal sqlstate '45000' set message_text = 'no tenant v4711'", "no tenant"),
    ];
    no_error_shows_a_value::<sqlx::MySql>(&MariaDb::start().url(), &failing).await;
}
