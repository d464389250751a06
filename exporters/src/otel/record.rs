//! A finding as a log record.

use std::{
    fmt::Write,
    time::{Duration, SystemTime},
};

use opentelemetry::{
    SpanId, TraceId,
    logs::{self, LogRecord, Logger},
};
use poolscope_instrument::model::{Finding, Frame, Severity};

use crate::series::POOL_ATTRIBUTE;

pub(crate) fn of<L: Logger>(finding: &Finding, logger: &L) -> L::LogRecord {
    let mut record = logger.create_log_record();
    record.set_event_name("poolscope.finding");
    record.set_timestamp(SystemTime::UNIX_EPOCH + Duration::from_millis(finding.time_ms));
    record.set_observed_timestamp(SystemTime::now());
    record.set_severity_text(finding.severity.as_str());
    record.set_severity_number(match finding.severity {
        Severity::Info => logs::Severity::Info,
        Severity::Warning => logs::Severity::Warn,
        Severity::Critical => logs::Severity::Error,
    });
    record.set_body(finding.message.clone().into());
    if let Some(trace) = finding.evidence.trace {
        let ids = (TraceId::from_bytes(trace.trace_id), SpanId::from_bytes(trace.span_id));
        record.set_trace_context(ids.0, ids.1, None);
    }

    let site = &finding.site;
    record.add_attribute(POOL_ATTRIBUTE, finding.pool.clone());
    record.add_attribute("code.file.path", site.file.to_string());
    record.add_attribute("code.line.number", site.line);
    let at_site = |frame: &&Frame| frame.line == site.line && frame.file == *site.file;
    if let Some(frame) = finding.stack.iter().find(at_site) {
        record.add_attribute("code.function.name", frame.function.clone());
    }
    if !finding.stack.is_empty() {
        record.add_attribute("code.stacktrace", stack_trace(&finding.stack));
    }
    record.add_attribute("poolscope.kind", finding.kind.as_str());
    if let Some(cause) = finding.cause {
        record.add_attribute("poolscope.cause", cause.as_str());
    }
    record.add_attribute("poolscope.advice", finding.advice.clone());
    if let Some(parked) = finding.evidence.parked.first() {
        record.add_attribute("poolscope.parked", parked.to_string());
    }
    if let Some(statement) = &finding.evidence.statement {
        record.add_attribute("db.query.text", statement.text.clone());
    }
    record.add_attribute("poolscope.id", finding.id as i64);
    record.add_attribute("poolscope.count", finding.count as i64);
    record.add_attribute("poolscope.status", finding.status.as_str());
    record.add_attribute("poolscope.evidence", finding.evidence.to_json());
    record
}

/// In the layout of the standard library's backtraces, which log viewers know.
fn stack_trace(stack: &[Frame]) -> String {
    let mut text = String::new();
    for (depth, frame) in stack.iter().enumerate() {
        let _ = writeln!(text, "{depth:4}: {}", frame.function);
        if !frame.file.is_empty() {
            let _ = writeln!(text, "             at {}:{}", frame.file, frame.line);
        }
    }
    text
}

#[cfg(all(test, feature = "otlp"))]
mod tests {
    use opentelemetry::logs::LoggerProvider;
    use opentelemetry_sdk::logs::SdkLoggerProvider;

    use super::*;

    /// Only a woven program has both, so the test of released names does not see them.
    #[test]
    fn a_holders_await_and_statement_keep_their_released_attributes() {
        let evidence = r#"{"parked":[{"on":"a timer"}],"statement":{"text":"BEGIN"}}"#;
        let mut finding = Finding::default();
        finding.evidence = serde_json::from_str(evidence).unwrap();
        let logger = SdkLoggerProvider::builder().build().logger("test");
        let record = of(&finding, &logger);
        for released in ["poolscope.parked", "db.query.text"] {
            assert!(
                record.attributes_iter().any(|(key, _)| key.as_str() == released),
                "{released}"
            );
        }
    }
}
