//! Opening a connection to a relay or a peer.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::OnceCell;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{self, CertificateError, ClientConfig, RootCertStore};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::{self, protocol::WebSocketConfig};

use super::proxy;
use crate::error::{Error, ErrorKind, Result};
use crate::wire::RelayUrl;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_MESSAGE_BYTES: usize = 4 << 20;

/// Bytes in both directions, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub type Socket = WebSocketStream<Box<dyn Stream>>;

/// Opens a WebSocket. An error gives the cause alone, for a caller to put beside the address.
pub async fn dial(url: &RelayUrl) -> Result<Socket> {
    let dialling = async {
        let config = Some(socket_config(MAX_MESSAGE_BYTES));
        let upgraded = tokio_tungstenite::client_async_with_config(url.as_str(), open(url).await?, config).await;
        Ok(upgraded.map_err(|error| not_upgraded(url, error))?.0)
    };
    let patience = allowing_for_proxy(TIMEOUT);
    let late = |_| failed(format!("no answer within {} seconds", patience.as_secs()));
    tokio::time::timeout(patience, dialling).await.map_err(late)?
}

/// Opens a byte stream, under TLS for `wss://`. The caller sets the time limit.
pub async fn open(url: &RelayUrl) -> Result<Box<dyn Stream>> {
    let (host, port) = url.host_and_port();
    let stream = match proxy::address() {
        Some(address) => proxy::connect(address, &host, port).await?,
        None => connect(&host, port).await?,
    };
    stream.set_nodelay(true).map_err(not_connected)?;
    if !url.uses_tls() {
        return Ok(Box::new(stream));
    }
    let name = ServerName::try_from(host).map_err(|_| failed("no certificate can have its name; check the address"))?;
    Ok(Box::new(connector().await?.connect(name, stream).await.map_err(not_secured)?))
}

/// Tor takes seconds to build a circuit.
pub(super) fn allowing_for_proxy(patience: Duration) -> Duration {
    if proxy::address().is_some() { patience * 3 } else { patience }
}

async fn connect(host: &str, port: u16) -> Result<TcpStream> {
    // RFC 7686: a name server must not learn of an onion address.
    if host.trim_end_matches('.').ends_with(".onion") {
        return Err(failed("an onion address needs Tor; name its proxy with --proxy or HEARTH_PROXY"));
    }
    let addresses = tokio::net::lookup_host((host, port)).await;
    let addresses = addresses.map_err(|_| failed("its name was not found; check the address and the network"))?;
    TcpStream::connect(&addresses.collect::<Vec<_>>()[..]).await.map_err(not_connected)
}

/// Buffers that start small, since most connections are idle.
pub(super) fn socket_config(max_message_bytes: usize) -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .write_buffer_size(32 << 10)
        .max_message_size(Some(max_message_bytes))
        .max_frame_size(Some(max_message_bytes))
}

/// A failure is not kept, so roots that are installed later work with no restart.
async fn connector() -> Result<&'static TlsConnector> {
    static CONNECTOR: OnceCell<TlsConnector> = OnceCell::const_new();
    let load = || async {
        let mut roots = RootCertStore::empty();
        if let Ok(found) = tokio::task::spawn_blocking(rustls_native_certs::load_native_certs).await {
            roots.add_parsable_certificates(found.certs);
        }
        if roots.is_empty() {
            return Err(failed(
                "this system has no root certificates; install ca-certificates, or name a file of them in SSL_CERT_FILE",
            ));
        }
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but events are encrypted end to end")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| failed(format!("TLS cannot start: {error}")))?;
        Ok(TlsConnector::from(Arc::new(config.with_root_certificates(roots).with_no_client_auth())))
    };
    CONNECTOR.get_or_try_init(load).await
}

fn failed(cause: impl Into<String>) -> Error {
    ErrorKind::Relay.says(cause)
}

fn not_connected(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::ConnectionRefused => failed("the connection was refused; check that the relay runs there"),
        kind => failed(format!("the connection failed ({kind}); check the address and the network")),
    }
}

fn not_secured(error: io::Error) -> Error {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
            failed("its certificate is not from an authority that this system trusts; name your own in SSL_CERT_FILE")
        }
        Some(rustls::Error::InvalidCertificate(cause)) => {
            let cause = cause.to_string();
            failed(format!("its certificate is not valid ({}); check the address and the clock", cause.escape_debug()))
        }
        _ => failed(format!("TLS failed ({error}); a relay without TLS needs ws://")),
    }
}

fn not_upgraded(url: &RelayUrl, error: tungstenite::Error) -> Error {
    let remedy = if url.uses_tls() { "check the address" } else { "check the address, and whether it needs wss://" };
    match error {
        tungstenite::Error::Http(response) => {
            failed(format!("it answered HTTP {} in place of a WebSocket; {remedy}", response.status()))
        }
        _ => failed(format!("it did not answer as a WebSocket; {remedy}")),
    }
}
