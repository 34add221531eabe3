//! A connection's first request: a WebSocket upgrade, or a question about the relay (NIP-11).

use std::future::ready;
use std::io;
use std::sync::OnceLock;

use hyper::body::Incoming;
use hyper::header::{self, HeaderName};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::limits::{MAX_FRAME_BYTES, information};
use crate::sync::dial::socket_config;

const MAX_HEAD_BYTES: usize = 8 << 10;
const TEXT: &str = "text/plain; charset=utf-8";
const NOSTR: &str = "application/nostr+json";

/// Returns the socket and the host that the client asked for, or `None` after a plain answer.
pub(super) async fn greet(
    mut stream: TcpStream,
    full: bool,
) -> io::Result<Option<(WebSocketStream<TcpStream>, String)>> {
    stream.set_nodelay(true)?;
    let upgraded_for = OnceLock::new();
    let service = service_fn(|request| {
        ready(answer(&request, full).inspect(|answer| {
            if answer.status() == StatusCode::SWITCHING_PROTOCOLS {
                upgraded_for.get_or_init(|| text_of(&request, header::HOST).to_owned());
            }
        }))
    });
    let mut http = http1::Builder::new();
    http.title_case_headers(true).half_close(true).max_buf_size(MAX_HEAD_BYTES);
    let served = http.serve_connection(TokioIo::new(&mut stream), service).without_shutdown().await;
    let early = served.map(|parts| parts.read_buf.to_vec());
    let (Ok(early), Some(host)) = (early, upgraded_for.into_inner()) else {
        return hang_up(&mut stream).await.map(|()| None);
    };
    let config = Some(socket_config(MAX_FRAME_BYTES));
    Ok(Some((WebSocketStream::from_partially_read(stream, early, Role::Server, config).await, host)))
}

fn text_of(request: &Request<Incoming>, name: HeaderName) -> &str {
    request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn answer(request: &Request<Incoming>, full: bool) -> hyper::http::Result<Response<String>> {
    let key = text_of(request, header::SEC_WEBSOCKET_KEY);
    if request.method() == Method::OPTIONS {
        plain(StatusCode::OK, TEXT, "")
    } else if request.method() != Method::GET {
        plain(StatusCode::METHOD_NOT_ALLOWED, TEXT, "")
    } else if !text_of(request, header::UPGRADE).eq_ignore_ascii_case("websocket") {
        match text_of(request, header::ACCEPT).contains(NOSTR) {
            true => plain(StatusCode::OK, NOSTR, &information().to_string()),
            false => plain(StatusCode::OK, TEXT, "This is a Nostr relay. Add its address with `hearth relay add`.\n"),
        }
    } else if key.is_empty() || text_of(request, header::SEC_WEBSOCKET_VERSION) != "13" {
        plain(StatusCode::BAD_REQUEST, TEXT, "This relay speaks version 13 of WebSocket.\n")
    } else if full {
        plain(StatusCode::SERVICE_UNAVAILABLE, TEXT, "This relay has too many connections; try later.\n")
    } else {
        Response::builder()
            .status(StatusCode::SWITCHING_PROTOCOLS)
            .header(header::UPGRADE, "websocket")
            .header(header::CONNECTION, "Upgrade")
            .header(header::SEC_WEBSOCKET_ACCEPT, derive_accept_key(key.as_bytes()))
            .body(String::new())
    }
}

fn plain(status: StatusCode, kind: &str, body: &str) -> hyper::http::Result<Response<String>> {
    Response::builder()
        .status(status)
        .header(header::CONTENT_TYPE, kind)
        .header(header::CONNECTION, "close")
        .header(header::VARY, "Accept")
        .header(header::ALLOW, "GET, OPTIONS")
        .header(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")
        .header(header::ACCESS_CONTROL_ALLOW_HEADERS, "*")
        .header(header::ACCESS_CONTROL_ALLOW_METHODS, "GET, OPTIONS")
        .body(body.to_owned())
}

/// Closing over unread bytes would reset the connection, and take the last words with it.
/// The caller sets the time limit.
pub(super) async fn hang_up(stream: &mut TcpStream) -> io::Result<()> {
    stream.shutdown().await?;
    tokio::io::copy(stream, &mut tokio::io::sink()).await.map(drop)
}
