// SPDX-License-Identifier: MPL-2.0

//! HTTP as it really behaves, and who gets to see the user's secrets.

use std::io::Write;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use gst::prelude::*;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::common::origin::{Delivery, Files, Origin, Reply, Request};
use crate::common::pipeline::{self, PATIENCE, Pipeline, wait_until};
use crate::common::{self, Scratch, flv};
use crate::site::*;

/// Serves the small clip, but answers requests for `path` with `instead` while it has an answer.
fn origin_with(
    path: &'static str,
    instead: impl Fn(usize, Reply) -> Reply + Send + Sync + 'static,
) -> Origin {
    let files = recorded(&flv::small(), "");
    let attempts = AtomicUsize::new(0);
    Origin::new(move |request| match Reply::from(&files, request) {
        reply if request.path() == path => instead(attempts.fetch_add(1, Ordering::SeqCst), reply),
        reply => reply,
    })
}

fn location(origin: &Origin) -> String {
    format!("{}{MANIFEST}", origin.url)
}

#[test]
fn a_busy_server_a_short_body_and_silence_are_all_retried() {
    let origin = origin_with("/clipSeg1-Frag3", |attempt, reply| match attempt {
        0 => Reply::status(503),
        1 => reply.delivered(Delivery::Cut),
        2 => reply.delivered(Delivery::Stalled),
        _ => reply,
    });
    assert_downloads(&location(&origin), "timeout=2", &flv::small());
    assert_eq!(origin.count("Frag3"), 4);
}

#[test]
fn a_hole_is_an_error_without_secrets_unless_it_is_skipped() {
    let origin = origin_with("/clipSeg1-Frag3", |_, _| Reply::status(404));
    let location = location(&origin).replace("//", "//me:secret@") + "?token=secret";
    let error = refusal(&location, "");
    assert!(
        error.contains("clipSeg1-Frag3") && error.contains("404") && !error.contains("secret"),
        "{error}"
    );

    let (outcome, file) = download(&location, "skip-missing=true");
    assert_eq!(outcome.ok().warnings.len(), 1);
    assert_same_frames(
        &flv::read(&file),
        &flv::filter(&flv::small(), |tag| tag.time / FRAGMENT_LEN != 2),
    );
}

#[test]
fn a_loss_has_its_kind_and_time_and_fail_on_loss_makes_it_an_error() {
    let origin = origin_with("/clipSeg1-Frag3", |_, _| Reply::status(404));
    let pipeline = Pipeline::new(&format!(
        "hdssrc location={} skip-missing=true ! fakesink",
        location(&origin)
    ));
    pipeline.set_state(gst::State::Playing).unwrap();
    let message = pipeline
        .bus()
        .unwrap()
        .timed_pop_filtered(PATIENCE, &[gst::MessageType::Warning])
        .unwrap();
    let gst::MessageView::Warning(warning) = message.view() else {
        unreachable!()
    };
    let expected = gst::Structure::builder("hds-warning")
        .field("kind", "fragments-missing")
        .field("lost", true)
        .field("time", gst::ClockTime::from_seconds(4));
    assert_eq!(warning.details().unwrap(), &*expected.build());

    for source in ["hdssrc location=URL", "souphttpsrc location=URL ! hdsdemux"] {
        let source = source.replace("URL", &location(&origin));
        let outcome = pipeline::run(&format!(
            "{source} skip-missing=true fail-on-loss=true ! fakesink"
        ));
        assert!(outcome.error.unwrap().contains("Fragment 3 is missing"));
    }
    let repaired = Origin::serving(recorded(&flv::small(), "<id>a & b</id>"));
    assert_eq!(
        download(&location(&repaired), "fail-on-loss=true")
            .0
            .ok()
            .warnings
            .len(),
        1
    );
}

#[test]
fn the_log_has_each_decision_and_no_secret() {
    let origin = origin_with("/clipSeg1-Frag3", |attempt, reply| match attempt {
        0 => Reply::status(503),
        _ => reply,
    });
    let url = location(&origin).replace("//", "//me:secret@");
    let mut command = launch(&format!(
        "souphttpsrc location={url}?token=secret ! hdsdemux ! fakesink"
    ));
    let result = command.env("GST_DEBUG", "hds*:9").output().unwrap();
    let log = String::from_utf8(result.stderr).unwrap();
    for expected in [
        "hdsdemux",
        "first choice",
        "fragments 1 to 6",
        "503",
        "Retry 1",
        "Pushing",
    ] {
        assert!(log.contains(expected), "no {expected} in {log}");
    }
    assert!(!log.contains("secret"), "{log}");
}

#[test]
fn connections_are_reused() {
    let tags = flv::looped(&flv::small(), 20);
    let origin = Origin::serving(recorded(&tags, ""));
    assert_downloads(&location(&origin), "max-connections=4", &tags);
    assert_eq!(origin.count("Frag"), 120);
    assert!(
        origin.connections() < 30,
        "{} connections",
        origin.connections()
    );
}

#[test]
fn endless_answers_and_redirect_loops_meet_their_limits() {
    let endless = |_, _| Reply::ok(vec![b' '; 1 << 16]).delivered(Delivery::Endless);
    assert!(refusal(&location(&origin_with(MANIFEST, endless)), "").contains("limit of 16 MiB"));
    assert!(
        refusal(&location(&origin_with("/clipSeg1-Frag2", endless)), "")
            .contains("limit of 96 MiB")
    );
    let origin = origin_with(MANIFEST, |_, _| Reply::redirect(MANIFEST));
    assert!(refusal(&location(&origin), "").contains("limit of 10 redirects"));
}

fn compressed(encoding: &str, body: &[u8]) -> Reply {
    let mut out = Vec::new();
    match encoding {
        "gzip" => GzEncoder::new(&mut out, Compression::fast()).write_all(body),
        _ => ZlibEncoder::new(&mut out, Compression::fast()).write_all(body),
    }
    .unwrap();
    Reply::ok(out).with("Content-Encoding", encoding)
}

#[test]
fn compressed_answers_are_read_within_the_same_limits() {
    for (path, encoding) in [(MANIFEST, "gzip"), ("/clipSeg1-Frag2", "deflate")] {
        let origin = origin_with(path, move |_, reply| compressed(encoding, &reply.body));
        assert_downloads(&location(&origin), "", &flv::small());
    }
    let origin = origin_with(MANIFEST, |_, _| compressed("gzip", &vec![b' '; 17 << 20]));
    assert!(refusal(&location(&origin), "").contains("limit of 16 MiB"));
}

#[test]
fn loosely_written_headers_are_tolerated() {
    let origin = origin_with(MANIFEST, |_, reply| {
        let reply = reply.with("Folded", "a\r\n b").with("Spaced ", "c");
        reply.with("Not a name", "d")
    });
    assert_downloads(&location(&origin), "", &flv::small());
}

#[test]
fn a_proxy_that_cannot_be_used_is_not_bypassed() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let proxy = format!("proxy={}", origin.url.replace("http", "ftp"));
    assert!(refusal(&location(&origin), &proxy).contains("proxy"));
    assert_eq!(origin.connections(), 0);
}

#[test]
fn a_remote_manifest_reaches_no_local_file() {
    let scratch = Scratch::new();
    let fragment = scratch.save("clipSeg1-Frag1", &fragments(&flv::small())[0]);
    let local = scratch.save(
        "local.f4m",
        manifest(&(inline(&bootstrap(1, 1, false)) + "<media url='clip'/>")),
    );
    let media = format!(
        "{}<media url='file://{}'/>",
        inline(&bootstrap(1, 1, false)),
        scratch.path("clip")
    );
    for body in [
        media,
        format!("<media href='file://{local}'/>"),
        format!("<bootstrapInfo url='file://{local}'/><media url='clip'/>"),
    ] {
        let origin = Origin::new(move |_| Reply::ok(manifest(&body)));
        assert!(refusal(&location(&origin), "").contains("may not use the file: scheme"));
    }
    let origin = origin_with("/clipSeg1-Frag1", move |_, _| {
        Reply::redirect(format!("file://{fragment}"))
    });
    assert!(refusal(&location(&origin), "").contains("scheme is not followed"));
}

fn secrets_in(request: &Request) -> usize {
    let headers = ["authorization", "cookie", "x-token"]
        .into_iter()
        .filter_map(|name| request.header(name));
    headers.count() + usize::from(request.target.contains("token"))
}

#[test]
fn secrets_stay_on_the_manifests_origin_unless_the_user_lets_them_go() {
    for (by_redirect, forward) in [(false, false), (true, false), (false, true)] {
        let other = Origin::serving(recorded(&flv::small(), ""));
        let elsewhere = other.url.clone();
        let home = Origin::new(move |_| match by_redirect {
            true => Reply::redirect(format!("{elsewhere}{MANIFEST}")),
            false => Reply::ok(manifest(&format!("<media href='{elsewhere}{MANIFEST}'/>"))),
        });
        let pipeline = Pipeline::new(&format!(
            "hdssrc name=s location={}?token=1 user-id=me user-pw=pw extra-headers=h,X-Token=2 user-agent=me \
             forward-credentials={forward} ! fakesink",
            location(&home)
        ));
        pipeline
            .element("s")
            .set_property("cookies", vec!["a=3".to_owned()]);
        pipeline.play().ok();

        assert_eq!(secrets_in(&home.requests()[0]), 4);
        assert_eq!(
            home.requests()[0].header("authorization"),
            Some("Basic bWU6cHc=")
        );
        for request in other.requests() {
            assert_eq!(secrets_in(&request), if forward { 4 } else { 0 });
            assert_eq!(
                (request.header("user-agent"), request.header("referer")),
                (Some("me"), None)
            );
        }
    }
}

#[test]
fn the_query_and_a_servers_cookie_reach_its_fragments() {
    for (inherit, target) in [
        (true, "/clipSeg1-Frag1?t=a%2Fb"),
        (false, "/clipSeg1-Frag1"),
    ] {
        let origin = origin_with(MANIFEST, |_, reply| {
            reply.with("Set-Cookie", "id=7; Path=/")
        });
        assert_downloads(
            &(location(&origin) + "?t=a%2Fb"),
            &format!("inherit-query={inherit}"),
            &flv::small(),
        );
        let request = origin
            .requests()
            .into_iter()
            .find(|request| request.target == target)
            .unwrap();
        assert_eq!(request.header("cookie"), Some("id=7"));
    }
}

#[test]
fn a_proxy_is_taken_from_the_property_or_the_environment() {
    let direct = Origin::serving(Files::new());
    let files = recorded(&flv::small(), "")
        .into_iter()
        .map(|(path, data)| (format!("{}{path}", direct.url), data));
    let proxy = Origin::serving(files.collect());
    assert_downloads(
        &location(&direct),
        &format!("proxy={} proxy-id=me proxy-pw=pw", proxy.url),
        &flv::small(),
    );
    assert_eq!(
        proxy.requests()[0].header("proxy-authorization"),
        Some("Basic bWU6cHc=")
    );

    let scratch = Scratch::new();
    let mut command = Command::new(common::example("hds-download"));
    command.args([location(&direct), scratch.path("out.flv")]);
    command
        .env("HTTP_PROXY", &proxy.url)
        .env_remove("no_proxy")
        .env_remove("NO_PROXY");
    assert!(command.output().unwrap().status.success());
    assert_eq!((proxy.count("Frag6"), direct.connections()), (2, 0));
}

/// Starts an origin with a self-signed certificate for `name`, and returns the certificate's path.
fn secure_origin(scratch: &Scratch, name: &str, is_authority: bool) -> (Origin, String) {
    let files = recorded(&flv::small(), "");
    secure_origin_with(scratch, name, is_authority, move |request| {
        Reply::from(&files, request)
    })
}

fn secure_origin_with(
    scratch: &Scratch,
    name: &str,
    is_authority: bool,
    answer: impl Fn(&Request) -> Reply + Send + Sync + 'static,
) -> (Origin, String) {
    let certificate = scratch.path(&format!("{name}.pem"));
    let key = scratch.path("key.pem");
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
         -addext basicConstraints=CA:{is_authority} -addext subjectAltName=IP:{name} \
         -keyout {key} -out {certificate}"
    );
    assert!(
        Command::new("openssl")
            .args(arguments.split_whitespace())
            .output()
            .unwrap()
            .status
            .success()
    );
    let chain = vec![CertificateDer::from_pem_file(&certificate).unwrap()];
    #[allow(deprecated, reason = "it is the provider that the crate is built with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    let config = Arc::new(
        builder
            .with_single_cert(chain, PrivateKeyDer::from_pem_file(key).unwrap())
            .unwrap(),
    );
    let layer = move |stream| {
        rustls::StreamOwned::new(
            rustls::ServerConnection::new(config.clone()).unwrap(),
            stream,
        )
    };
    (Origin::layered("https", layer, answer), certificate)
}

/// The host is `gst-launch-1.0`, because Rust programs ignore SIGPIPE.
#[test]
fn a_reset_https_connection_does_not_kill_the_host() {
    let scratch = Scratch::new();
    let files = recorded(&flv::small(), "");
    let failed = std::sync::Mutex::new(std::collections::HashSet::new());
    let (origin, certificate) = secure_origin_with(&scratch, "127.0.0.1", true, move |request| {
        let is_first = failed.lock().unwrap().insert(request.target.clone());
        Reply::from(&files, request).delivered(if is_first {
            Delivery::Reset
        } else {
            Delivery::Whole
        })
    });
    let path = scratch.path("out.flv");
    let result = launch(&format!(
        "hdssrc location={} ssl-ca-file={certificate} ! filesink location={path}",
        location(&origin)
    ))
    .output()
    .unwrap();
    assert!(result.status.success(), "{result:?}");
    assert_same_frames(&flv::read(&std::fs::read(path).unwrap()), &flv::small());
}

#[test]
fn tls_is_verified_unless_the_user_says_otherwise() {
    let scratch = Scratch::new();
    let (origin, own) = secure_origin(&scratch, "127.0.0.1", true);
    let (misnamed, other) = secure_origin(&scratch, "127.0.0.2", true);
    for (origin, properties) in [
        (&origin, String::new()),
        (&origin, format!("ssl-ca-file={other}")),
        (&misnamed, format!("ssl-ca-file={other}")),
    ] {
        let error = refusal(&location(origin), &properties);
        assert!(
            error.contains("TLS") && error.contains("certificate"),
            "{error}"
        );
    }
    assert!(origin.requests().is_empty());
    assert_downloads(
        &location(&origin),
        &format!("ssl-ca-file={own}"),
        &flv::small(),
    );
    assert_downloads(&location(&misnamed), "ssl-strict=false", &flv::small());
}

#[test]
fn the_systems_trust_store_is_the_default_and_ssl_cert_file_replaces_it() {
    let scratch = Scratch::new();
    for (name, is_authority) in [
        ("127.0.0.1", false),
        ("127.0.0.1", true),
        ("127.0.0.2", true),
    ] {
        let (origin, certificate) = secure_origin(&scratch, name, is_authority);
        let mut command = Command::new(common::example("hds-download"));
        command.args([location(&origin), scratch.path("out.flv")]);
        assert!(!command.output().unwrap().status.success());
        command.env("SSL_CERT_FILE", certificate);
        assert_eq!(
            command.output().unwrap().status.success(),
            name == "127.0.0.1"
        );
    }
}

#[test]
fn a_seek_an_eos_and_a_stop_do_not_wait_for_a_stalled_server() {
    let origin = origin_with("/clipSeg1-Frag2", |_, reply| {
        reply.delivered(Delivery::Stalled)
    });
    let stalled = || {
        let before = origin.count("Frag2");
        let pipeline = Pipeline::new(&format!(
            "hdssrc location={} timeout=0 ! fakesink",
            location(&origin)
        ));
        pipeline.preroll();
        pipeline.set_state(gst::State::Playing).unwrap();
        wait_until(|| origin.count("Frag2") > before);
        pipeline
    };
    let pipeline = stalled();
    pipeline
        .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::from_seconds(9))
        .unwrap();
    pipeline.play().ok();

    let pipeline = stalled();
    assert!(pipeline.send_event(gst::event::Eos::new()));
    pipeline.play().ok();

    stalled().set_state(gst::State::Null).unwrap();
}

#[test]
fn a_proxy_in_the_environment_that_cannot_be_used_is_an_error_where_it_applies() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let unused = Origin::serving(Files::new());
    let socks = unused.url.replace("http://", "socks5://me:secret@");
    for (variables, is_refused) in [
        (&[("all_proxy", &socks[..])][..], true),
        (&[("HTTP_PROXY", ""), ("http_proxy", &socks)], true),
        (&[("http_proxy", "not a proxy")], true),
        (&[("https_proxy", &socks)], false),
        (&[("all_proxy", &socks), ("no_proxy", "127.0.0.1")], false),
        (&[("all_proxy", &socks), ("NO_PROXY", "*")], false),
    ] {
        let mut command = launch(&format!("hdssrc location={} ! fakesink", location(&origin)));
        for (name, _) in
            std::env::vars().filter(|(name, _)| name.to_lowercase().ends_with("_proxy"))
        {
            command.env_remove(name);
        }
        let before = origin.connections();
        let result = command.envs(variables.iter().copied()).output().unwrap();
        let printed = String::from_utf8(result.stderr).unwrap();
        assert_eq!(
            printed.contains("proxy that cannot be used"),
            is_refused,
            "{variables:?}: {printed}"
        );
        assert_eq!(origin.connections() == before, is_refused);
        assert!(!printed.contains("secret"));
    }
}

#[test]
fn a_busy_server_is_left_alone_for_as_long_as_it_asks() {
    let first = std::sync::OnceLock::new();
    let origin = origin_with("/clipSeg1-Frag3", move |_, reply| {
        match first
            .get_or_init(std::time::Instant::now)
            .elapsed()
            .as_secs()
        {
            0 => Reply::status(429).with("Retry-After", "1"),
            _ => reply,
        }
    });
    assert_downloads(&location(&origin), "retries=1", &flv::small());
}

#[test]
fn the_token_in_the_manifest_joins_the_query_of_each_fragment() {
    let origin = Origin::serving(recorded(
        &flv::small(),
        "<pv-2.0>;hdntl=exp=9~acl=%2f*</pv-2.0>",
    ));
    assert_downloads(&(location(&origin) + "?t=1"), "", &flv::small());
    assert_eq!(origin.count("?t=1&hdntl=exp=9~acl=%2f*"), 6);
}

#[test]
fn a_server_can_withdraw_the_users_cookie() {
    let origin = origin_with(MANIFEST, |_, reply| {
        reply.with("Set-Cookie", "a=; Max-Age=0")
    });
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location={} ! fakesink",
        location(&origin)
    ));
    pipeline
        .element("s")
        .set_property("cookies", vec!["a=1".to_owned(), "b=2".to_owned()]);
    pipeline.play().ok();
    let requests = origin.requests();
    assert_eq!(
        [0, 1].map(|index| requests[index].header("cookie")),
        [Some("a=1; b=2"), Some("b=2")]
    );
}
