//! What a statement can do to its session, as far as its text shows.

use std::{collections::HashSet, sync::LazyLock};

use poolscope_instrument::text::sql::{Backslashes, Statements, Token, Tokens};

/// Keywords that stand before a bracket, and built-in functions that change nothing.
const HARMLESS: &str = "\
    all and any array as between by case cast conflict cube distinct else except exists filter \
    from group grouping having ilike in intersect join lateral like limit materialized not offset \
    on or over returning rollup row select set sets some then union using values when where \
    abs age array_agg array_append array_cat array_length array_position array_remove \
    array_to_string avg bool_and bool_or btrim cardinality ceil char_length clock_timestamp \
    coalesce concat concat_ws count current_database current_setting date date_bin date_part \
    date_trunc decode dense_rank encode every extract first_value floor format gen_random_uuid \
    generate_series greatest json_agg json_build_array json_build_object json_object_agg jsonb_agg \
    jsonb_array_elements jsonb_array_elements_text jsonb_array_length jsonb_build_array \
    jsonb_build_object jsonb_each jsonb_object_agg jsonb_set jsonb_to_recordset lag last_value \
    lead least left length lower lpad ltrim make_interval max md5 min mod now nullif \
    percentile_cont pg_backend_pid pg_sleep plainto_tsquery position power random rank \
    regexp_replace repeat replace right round row_number row_to_json rpad rtrim split_part sqrt \
    starts_with string_agg string_to_array strpos substr substring sum timezone to_char to_date \
    to_json to_jsonb to_timestamp to_tsquery to_tsvector trim trunc ts_rank unnest upper \
    websearch_to_tsquery";

/// From the least to the most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::postgres) enum Effect {
    /// It is transaction control, or nothing.
    #[default]
    Control,
    Reads,
    /// What it does ends with its transaction, or is stored.
    Writes,
    Unknown,
    /// Its purpose is to change the session.
    OnSession(SessionUse),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::postgres) enum SessionUse {
    Setting,
    Lock,
    Listening,
    Named,
}

impl SessionUse {
    /// Why it cannot work behind a pooler, and what does. It has no quote.
    pub(in crate::postgres) fn refusal(self) -> String {
        let (what, instead) = match self {
            Self::Setting => ("a session setting", "use SET LOCAL in a transaction"),
            Self::Lock => ("a session lock", "use a transaction lock"),
            Self::Listening => ("LISTEN", "connect to the server itself"),
            Self::Named => ("a named statement or a held cursor", "keep to one transaction"),
        };
        format!(
            "{what} cannot work behind a pooler, where other clients share the session: \
             {instead}, or set transaction_pooler=false if this one does not share sessions"
        )
    }
}

impl Effect {
    /// The most that any statement of the batch does.
    pub(in crate::postgres) fn of(sql: &str, backslashes: Backslashes) -> Self {
        let (mut statements, mut most) = (Statements::new(sql, backslashes), Self::Control);
        loop {
            let text = statements.rest();
            match statements.next() {
                None => return most,
                Some(Some(_)) => {}
                Some(None) => {
                    let rest = &text[..text.len() - statements.rest().len()];
                    most = most.max(of_statement(Tokens::of_postgres(rest, backslashes)));
                }
            }
        }
    }
}

fn of_statement(tokens: Tokens<'_>) -> Effect {
    let words: Vec<_> = tokens
        .filter(|&(token, text)| token != Token::Blank && text != ";")
        .map(|(token, text)| (token, if token == Token::Literal { "" } else { text }))
        .map(|(token, text)| (token, text.to_ascii_lowercase()))
        .collect();
    let word = |at: usize| words.get(at).map_or("", |(_, text)| text);
    let has = |pair: [&str; 2]| (0..words.len()).any(|at| [word(at), word(at + 1)] == pair);
    match (word(0), word(1)) {
        ("select" | "values" | "table" | "with" | "show" | "(", _) => {}
        ("insert" | "update" | "delete" | "merge", _) => {}
        ("set", "local" | "transaction" | "constraints") if word(2) != "." => {
            return Effect::Writes;
        }
        ("set" | "reset" | "discard", _) => return Effect::OnSession(SessionUse::Setting),
        ("listen" | "unlisten", _) => return Effect::OnSession(SessionUse::Listening),
        ("prepare" | "deallocate", _) => return Effect::OnSession(SessionUse::Named),
        ("declare", _) if has(["with", "hold"]) => return Effect::OnSession(SessionUse::Named),
        _ => return Effect::Unknown,
    }
    let of_word = |at: usize| match (words[at].0, word(at), word(at + 1)) {
        (Token::Word, "insert" | "update" | "delete" | "merge" | "into", _) => Effect::Writes,
        (Token::Word | Token::QuotedName, name, "(") => {
            let before = |steps| at.checked_sub(steps).map_or("", word);
            let (schema, lead) =
                if before(1) == "." { (before(2), before(3)) } else { ("", before(1)) };
            match (lead, schema) {
                // A table or an alias with its columns, or a type with its size.
                ("into" | "as" | ":", _) => Effect::Reads,
                (_, "" | "pg_catalog") => of_call(name, (at + 1..words.len()).map(word)),
                _ => Effect::Unknown,
            }
        }
        _ => Effect::Reads,
    };
    (0..words.len()).map(of_word).max().unwrap_or(Effect::Reads)
}

/// `rest` starts at the call's bracket.
fn of_call<'a>(name: &str, rest: impl Iterator<Item = &'a str>) -> Effect {
    static NAMES: LazyLock<HashSet<&str>> = LazyLock::new(|| HARMLESS.split(' ').collect());
    let lock = name.strip_prefix("pg_advisory_").or(name.strip_prefix("pg_try_advisory_"));
    match (name, lock) {
        (_, Some(kind)) if kind.starts_with("xact_") => Effect::Writes,
        (_, Some(_)) => Effect::OnSession(SessionUse::Lock),
        ("nextval" | "pg_notify", _) => Effect::Writes,
        ("set_config", _) => match last_argument(rest) {
            [",", "true"] => Effect::Writes,
            [",", "false"] => Effect::OnSession(SessionUse::Setting),
            _ => Effect::Unknown,
        },
        _ if NAMES.contains(name) => Effect::Reads,
        _ => Effect::Unknown,
    }
}

/// The two tokens before the bracket that closes the first.
fn last_argument<'a>(tokens: impl Iterator<Item = &'a str>) -> [&'a str; 2] {
    let (mut depth, mut last) = (0, [""; 2]);
    for token in tokens {
        depth += i32::from(token == "(") - i32::from(token == ")");
        if depth == 0 {
            break;
        }
        last = [last[1], token];
    }
    last
}

#[cfg(test)]
mod tests {
    use super::{Backslashes, Effect, Effect::*, SessionUse::*};

    #[test]
    fn a_statement_is_judged_by_its_verb_and_its_calls() {
        for (sql, effect) in [
            ("BEGIN; SAVEPOINT a; -- SET x", Control),
            ("SELECT count(*), 'f(1)', a::numeric(9, 2) FROM t WHERE a IN (1) /* g() */", Reads),
            ("(SELECT pg_catalog.LOWER(a) FROM unnest($1) AS u(a))", Reads),
            (
                "INSERT INTO shop.\"t\" (a) VALUES (now()) ON CONFLICT (a) DO UPDATE SET a = 1",
                Writes,
            ),
            ("WITH gone AS (DELETE FROM t RETURNING a) SELECT * FROM gone", Writes),
            ("SET LOCAL a = 1; SELECT set_config('a', lower($1), true)", Writes),
            ("SELECT pg_try_advisory_xact_lock(1)", Writes),
            ("SELECT own(1)", Unknown),
            ("SELECT shop.count(1)", Unknown),
            ("SELECT \"count\" (1)", Unknown),
            ("UPDATE t SET a = coalesce(own (a), 0)", Unknown),
            ("SELECT set_config('a', 'b', $1)", Unknown),
            ("DO $$ BEGIN END $$; CALL p()", Unknown),
            (
                "CREATE PROCEDURE p() BEGIN ATOMIC SELECT 1; SELECT pg_advisory_lock(1); END",
                Unknown,
            ),
            ("SELECT 1;; set role ann", OnSession(Setting)),
            ("SET local.name = 1", OnSession(Setting)),
            ("SELECT set_config('a', 'true', FALSE)", OnSession(Setting)),
            ("SELECT pg_catalog.pg_advisory_unlock_all()", OnSession(Lock)),
            ("LISTEN news", OnSession(Listening)),
            ("DECLARE c CURSOR WITH HOLD FOR SELECT 1", OnSession(Named)),
        ] {
            assert_eq!(Effect::of(sql, Backslashes::default()), effect, "{sql}");
        }
    }
}
