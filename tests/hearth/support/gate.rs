//! A forwarder in front of a relay: it can be cut, go silent, speak TLS, or rewrite the messages that pass.
//!
//! An account's relays are the same on all its devices, so cutting a gate takes them all offline.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use futures_util::{SinkExt, StreamExt};
use jiff::fmt::rfc2822::DateTimePrinter;
use jiff::{SignedDuration, Timestamp};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_tungstenite::tungstenite::Message;

use super::{Relay, own_address};

/// A Nostr message, and where it is going.
pub enum Frame {
    ToRelay(Value),
    ToDevice(Value),
    /// Drops the socket without a word.
    HangUp,
}

type Script = Box<dyn FnMut(Frame) -> Vec<Frame> + Send>;
type Ended = Result<(), Box<dyn Error + Send + Sync>>;

#[derive(Clone)]
enum Layer {
    Plain,
    Tls(TlsAcceptor),
    /// What makes each connection's script, and what answers over HTTP.
    Script(Arc<dyn Fn() -> Script + Send + Sync>, Arc<About>),
}

#[derive(Default)]
struct About {
    document: OnceLock<Value>,
    seconds_ahead: AtomicI64,
}

pub struct Gate {
    pub url: String,
    /// Each connection holds a receiver for as long as it lives.
    open: watch::Sender<bool>,
    silence: watch::Sender<()>,
    layer: Layer,
    dials: Arc<AtomicUsize>,
    /// The status and headers with which new connections are turned away.
    refusal: watch::Sender<Option<&'static str>>,
    _runtime: Runtime,
}

impl Gate {
    pub fn before(relay: &Relay) -> Self {
        Self::new("ws", own_address(), relay.address, Layer::Plain)
    }

    /// A `wss://` address with a certificate from this authority.
    pub fn tls(relay: &Relay, authority: &Authority) -> Self {
        let address = own_address();
        Self::tls_named(relay, authority, address, &address.ip().to_string())
    }

    /// A `wss://` address whose certificate is sound, but for another host.
    pub fn tls_for_another_host(relay: &Relay, authority: &Authority) -> Self {
        Self::tls_named(relay, authority, own_address(), "another.invalid")
    }

    fn tls_named(relay: &Relay, authority: &Authority, address: SocketAddr, name: &str) -> Self {
        Self::new("wss", address, relay.address, Layer::Tls(authority.acceptor(name)))
    }

    /// A relay with habits: each message is replaced by what the script returns for it.
    pub fn scripted(relay: &Relay, script: impl Fn(Frame) -> Vec<Frame> + Send + Sync + 'static) -> Self {
        let script = Arc::new(script);
        Self::scripted_afresh(relay, move || {
            let script = script.clone();
            move |frame| script(frame)
        })
    }

    /// Like `scripted`, with a script of its own for each connection.
    pub fn scripted_afresh<S>(relay: &Relay, make: impl Fn() -> S + Send + Sync + 'static) -> Self
    where
        S: FnMut(Frame) -> Vec<Frame> + Send + 'static,
    {
        let layer = Layer::Script(Arc::new(move || Box::new(make())), Arc::default());
        Self::new("ws", own_address(), relay.address, layer)
    }

    /// Gives a scripted relay a NIP-11 document. It has none otherwise.
    pub fn describing_itself(self, document: Value) -> Self {
        self.about().document.set(document).unwrap();
        self
    }

    /// Has a scripted relay's clock run ahead, which makes all that devices have written look older.
    pub fn set_clock_ahead(&self, seconds: i64) {
        self.about().seconds_ahead.store(seconds, Ordering::SeqCst);
    }

    fn about(&self) -> &About {
        let Layer::Script(_, about) = &self.layer else { panic!("the gate has no script") };
        about
    }

    fn new(scheme: &str, address: SocketAddr, target: SocketAddr, layer: Layer) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind(address)).unwrap();
        let (open, dials) = (watch::Sender::new(true), Arc::new(AtomicUsize::new(0)));
        let (switch, counter) = (open.clone(), dials.clone());
        let silence = watch::Sender::new(());
        let (hush, kept) = (silence.clone(), layer.clone());
        let (refusal, refusing) = watch::channel(None);
        runtime.spawn(async move {
            while let Ok((device, _)) = listener.accept().await {
                counter.fetch_add(1, Ordering::SeqCst);
                if let Some(head) = *refusing.borrow() {
                    tokio::spawn(respond(device, head, String::new()));
                    continue;
                }
                let (mut open, mut hush, layer) = (switch.subscribe(), hush.subscribe(), layer.clone());
                tokio::spawn(async move {
                    let mut forwarding = std::pin::pin!(forward(device, target, layer));
                    tokio::select! {
                        biased;
                        _ = open.wait_for(|open| !open) => return,
                        _ = hush.changed() => {}
                        _ = &mut forwarding => return,
                    }
                    let _ = open.wait_for(|open| !open).await;
                });
            }
        });
        Self { url: format!("{scheme}://{address}"), open, silence, layer: kept, dials, refusal, _runtime: runtime }
    }

    /// Drops every connection, and each new one until `reopen`.
    pub fn cut(&self) {
        self.open.send_replace(false);
        super::eventually("the gate's connections are gone", || self.open.receiver_count() == 0);
    }

    /// The connections of this moment stay open, and carry nothing ever again. New ones work.
    pub fn go_silent(&self) {
        self.silence.send_replace(());
    }

    /// Answers new connections with this HTTP status and these headers, or with `None` takes them again.
    pub fn turn_away(&self, head: Option<&'static str>) {
        self.refusal.send_replace(head);
    }

    pub fn reopen(&self) {
        self.open.send_replace(true);
    }

    /// How many connections have been tried, whether or not they got through.
    pub fn dials(&self) -> usize {
        self.dials.load(Ordering::SeqCst)
    }
}

async fn forward(mut device: TcpStream, target: SocketAddr, layer: Layer) -> Ended {
    let mut relay = TcpStream::connect(target).await?;
    device.set_nodelay(true)?;
    relay.set_nodelay(true)?;
    match layer {
        Layer::Plain => copy_bidirectional(&mut device, &mut relay).await?,
        Layer::Tls(acceptor) => copy_bidirectional(&mut acceptor.accept(device).await?, &mut relay).await?,
        Layer::Script(make, _) if wants_websocket(&device).await? => return rewrite(device, relay, make()).await,
        Layer::Script(_, about) => return describe(device, &about).await,
    };
    Ok(())
}

async fn wants_websocket(device: &TcpStream) -> std::io::Result<bool> {
    let mut head = [0; 4096];
    loop {
        let length = device.peek(&mut head).await?;
        if length == 0 || head[..length].ends_with(b"\r\n\r\n") {
            return Ok(String::from_utf8_lossy(&head[..length]).to_lowercase().contains("upgrade: websocket"));
        }
        tokio::task::yield_now().await;
    }
}

async fn describe(device: TcpStream, about: &About) -> Ended {
    let time = Timestamp::now() + SignedDuration::from_secs(about.seconds_ahead.load(Ordering::SeqCst));
    let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&time)?;
    let (status, body) =
        about.document.get().map_or(("404 Not Found", String::new()), |body| ("200 OK", body.to_string()));
    respond(device, &format!("{status}\r\nContent-Type: application/nostr+json\r\nDate: {date}"), body).await
}

async fn respond(mut device: TcpStream, head: &str, body: String) -> Ended {
    let _request = device.read(&mut [0; 4096]).await?;
    let answer = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len());
    Ok(device.write_all(answer.as_bytes()).await?)
}

async fn rewrite(device: TcpStream, relay: TcpStream, mut script: Script) -> Ended {
    let url = format!("ws://{}", relay.peer_addr()?);
    let mut device = tokio_tungstenite::accept_async(device).await?;
    let (mut relay, _) = tokio_tungstenite::client_async(url, relay).await?;
    loop {
        let (message, address): (_, fn(Value) -> Frame) = tokio::select! {
            message = device.next() => (message, Frame::ToRelay),
            message = relay.next() => (message, Frame::ToDevice),
        };
        let Message::Text(text) = message.ok_or("closed")?? else { continue };
        for frame in script(address(serde_json::from_str(&text)?)) {
            match frame {
                Frame::ToRelay(message) => relay.send(Message::text(message.to_string())).await?,
                Frame::ToDevice(message) => device.send(Message::text(message.to_string())).await?,
                Frame::HangUp => return Ok(()),
            }
        }
    }
}

/// A certificate authority that no system trusts.
pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn generate() -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "Hearth test authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// The text of a file for `SSL_CERT_FILE`.
    pub fn pem(&self) -> String {
        self.0.pem()
    }

    fn acceptor(&self, host: &str) -> TlsAcceptor {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([host.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        #[expect(deprecated, reason = "the daemon speaks TLS through ring too")]
        let builder = ServerConfig::builder_with_provider(ring::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = builder.with_single_cert(vec![certificate.into()], key);
        Arc::new(config.unwrap()).into()
    }
}
