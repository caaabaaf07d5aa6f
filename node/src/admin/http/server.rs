//! The admin port. It speaks TLS to anyone and plain HTTP to loopback, and tells which by the first byte.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use enumd_api::ErrorCode;
use enumd_net::tls::TlsContext;
use enumd_net::{ConnectionLimiter, Permit};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tower_service::Service;

use super::error::Failure;
use crate::admin::streams::{linger, starts_with_tls};

/// Room for scrapers, consoles and a provisioning system with dozens of clients.
const MAX_CONNECTIONS: usize = 256;
/// Far above a token and a few headers.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// The time allowed for a handshake, for a request's head, and between requests.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);

/// What each request carries of its connection.
#[derive(Clone)]
pub(super) struct Connection {
    pub source: IpAddr,
    pub permit: Arc<Permit>,
}

pub(super) async fn run(listener: TcpListener, router: Router, security: Arc<TlsContext>) {
    let limiter = ConnectionLimiter::new(MAX_CONNECTIONS);
    loop {
        let (stream, source) = enumd_net::tcp::accept(&listener).await;
        let source = source.ip().to_canonical();
        let Some(permit) = limiter.take(source).map(Arc::new) else {
            let cause = format!(
                "this card is serving its limit of {MAX_CONNECTIONS} requests; try again, or ask another card"
            );
            tokio::spawn(refuse(stream, Failure::new(ErrorCode::TooMany, cause)));
            continue;
        };
        let connection = Connection { source, permit: permit.clone() };
        let handled = handle_connection(stream, connection, router.clone(), security.admin());
        tokio::spawn(async move {
            tokio::select! { _ = handled => {}, () = permit.evicted() => {} }
        });
    }
}

async fn handle_connection(
    mut stream: TcpStream,
    connection: Connection,
    router: Router,
    tls: TlsAcceptor,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    if timeout(IDLE_TIMEOUT, starts_with_tls(&stream)).await?? {
        serve_http(timeout(IDLE_TIMEOUT, tls.accept(&mut stream)).await??, connection, router)
            .await;
    } else if connection.source.is_loopback() {
        serve_http(&mut stream, connection, router).await;
    } else {
        let cause = "plain HTTP is served to loopback only; use https://, and trust ca.pem from a card's data folder";
        return refuse(stream, Failure::new(ErrorCode::NeedsTls, cause)).await;
    }
    linger(stream).await
}

async fn serve_http(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    connection: Connection,
    router: Router,
) {
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        connection.permit.touch();
        request.extensions_mut().insert(connection.clone());
        router.clone().call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT).max_header_size(MAX_HEAD_BYTES);
    http.serve_connection(TokioIo::new(stream), service).await.ok();
}

/// Writes an error reply without reading the request, and closes the connection.
async fn refuse(mut stream: TcpStream, failure: Failure) -> io::Result<()> {
    let body = serde_json::to_string(&failure.0)?;
    let head = format!(
        "HTTP/1.1 {}\r\ncontent-type: application/json\r\ncontent-length: {}\r\nconnection: close",
        failure.status(),
        body.len()
    );
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).await?;
    linger(stream).await
}
