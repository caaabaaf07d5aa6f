//! The console's files. They hold no data: the page asks the guarded routes with the user's token.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

/// Nothing from outside, nothing inline, no string ever parsed as HTML, and no form sent as a URL.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Names, media types and contents.
static FILES: &[(&str, &str, &str)] = &[
    ("api.js", SCRIPT, include_str!("console/api.js")),
    ("dom.js", SCRIPT, include_str!("console/dom.js")),
    ("explain.js", SCRIPT, include_str!("console/explain.js")),
    ("history.js", SCRIPT, include_str!("console/history.js")),
    ("main.js", SCRIPT, include_str!("console/main.js")),
    ("plot.js", SCRIPT, include_str!("console/plot.js")),
    ("status.js", SCRIPT, include_str!("console/status.js")),
    ("icon.svg", "image/svg+xml", include_str!("console/icon.svg")),
    ("style.css", "text/css; charset=utf-8", include_str!("console/style.css")),
];

fn served(media_type: &'static str, content: &'static str) -> impl IntoResponse {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // After an upgrade, a browser must not mix the files of two releases.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, content)
}

/// The console, a page for a browser.
#[utoipa::path(get, operation_id = "console_page", path = "/", responses((status = 200, content_type = "text/html", body = String)))]
pub(super) async fn page() -> impl IntoResponse {
    served("text/html; charset=utf-8", include_str!("console/index.html"))
}

/// A file that the console loads. The names may change with any release.
#[utoipa::path(get, operation_id = "console_file", path = "/console/{file}", params(("file" = String, Path)), responses((status = 200, body = String), (status = 404, body = enumd_api::Problem)))]
pub(super) async fn file(Path(file): Path<String>) -> Result<impl IntoResponse, StatusCode> {
    let (_, media_type, content) =
        FILES.iter().find(|(name, ..)| *name == file).ok_or(StatusCode::NOT_FOUND)?;
    Ok(served(media_type, content))
}
