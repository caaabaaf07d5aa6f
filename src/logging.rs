//! The log, on standard error.

use std::{env, io};

use enumd_config::settings::LogFormat;
use enumd_config::text::printable;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

/// Takes one event at a time, and makes its control characters harmless.
struct SafeStderr;

impl io::Write for SafeStderr {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        io::stderr().write_all(printable(&String::from_utf8_lossy(event)).as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts the log. `ENUMD_LOG` overrides its filter for debugging, such as
/// `enumd=debug,openraft=info`.
pub(crate) fn start(format: LogFormat) {
    let given = env::var("ENUMD_LOG").ok().and_then(|targets| targets.parse::<Targets>().ok());
    let filter = given.unwrap_or_else(|| Targets::new().with_target("enumd", Level::INFO));
    // The layer's own report of a failed write would panic on a closed pipe or a full disk.
    let layer =
        fmt::layer().with_writer(|| SafeStderr).with_target(false).log_internal_errors(false);
    let layer = match format {
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
        // An alarm's message has its number already; the fields are for JSON.
        LogFormat::Text => layer
            .fmt_fields(debug_fn(|out, field, value| match field.name() {
                "message" => write!(out, "{value:?}"),
                "uam" | "uim" => Ok(()),
                name => write!(out, " {name}={}", format!("{value:?}").trim_matches('"')),
            }))
            .boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
}
