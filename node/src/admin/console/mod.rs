//! The console's files. They hold no data: the page asks the guarded routes with the user's token.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use include_dir::{Dir, include_dir};

/// Forbids other origins, inline code, parsing any string as HTML, and sending a form as a URL.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/admin/console/files");

fn serve_file(name: &str) -> Result<impl IntoResponse + use<>, StatusCode> {
    let content = FILES.get_file(name).ok_or(StatusCode::NOT_FOUND)?.contents();
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => return Err(StatusCode::NOT_FOUND),
    };
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // After an upgrade, a browser must not mix the files of two releases.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, content))
}

/// The console, a page for a browser.
#[utoipa::path(get, operation_id = "console_page", path = "/", responses((status = 200, content_type = "text/html", body = String)))]
pub(super) async fn page() -> impl IntoResponse {
    serve_file("index.html")
}

/// A file that the console loads. The names may change with any release.
#[utoipa::path(get, operation_id = "console_file", path = "/console/{file}", params(("file" = String, Path)), responses((status = 200, body = String), (status = 404, body = enumd_api::Problem)))]
pub(super) async fn file(Path(file): Path<String>) -> impl IntoResponse {
    serve_file(&file)
}
