// SPDX-License-Identifier: MPL-2.0

//! Resolves the URLs in a manifest (section 11.2): their base, the query that they inherit, and the
//! schemes that they may not use.

use url::Url;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UrlError {
    #[error("the manifest holds an address that is not valid ({0})")]
    Invalid(#[from] url::ParseError),
    #[error("a remote manifest may not use the file: scheme to read {0}")]
    LocalFile(String),
}

/// Which URLs without a query inherit the manifest's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum InheritQuery {
    Never,
    SameOrigin,
    Always,
}

/// Resolves the URLs of one document.
#[derive(Debug, Clone)]
pub(crate) struct UrlResolver {
    /// The URLs that led to the document, its own last.
    trail: Vec<Url>,
    base: Url,
    inherit: InheritQuery,
}

impl UrlResolver {
    /// Creates a resolver for a document requested at `requested` and, after redirects, at `found`.
    pub fn new(
        parent: Option<&Self>,
        (requested, found): (&Url, &Url),
        base_url: Option<&str>,
        inherit: InheritQuery,
    ) -> Result<Self, UrlError> {
        let mut trail = parent
            .map(|parent| parent.trail.clone())
            .unwrap_or_default();
        trail.extend([requested.clone(), found.clone()]);
        let base = found.join(base_url.unwrap_or("."))?;
        Ok(Self {
            trail,
            base,
            inherit,
        })
    }

    /// Resolves `reference` by concatenation, as the specification says. If RFC 3986 gives another
    /// URL, that comes second. On the disk, `#` and `?` may also be part of a file's name.
    pub fn resolve(&self, reference: &str) -> Result<Vec<Url>, UrlError> {
        let mut urls = vec![concatenate(&self.base, reference)?];
        if !is_absolute(reference) {
            urls.extend(
                self.base
                    .join(reference)
                    .ok()
                    .filter(|url| url.has_authority()),
            );
            if self.base.scheme() == "file" && reference.contains(['#', '?']) {
                let literal = reference.replace('#', "%23").replace('?', "%3F");
                // A query that was saved with the manifest may hold a token, and errors quote the first URL.
                let has_query = reference
                    .split_once('?')
                    .is_some_and(|(_, rest)| rest.contains('='));
                let index = if has_query { urls.len() } else { 0 };
                urls.insert(index, concatenate(&self.base, &literal)?);
            }
        }
        let mut urls = urls
            .into_iter()
            .map(|url| self.admit(url))
            .collect::<Result<Vec<_>, _>>()?;
        urls.dedup_by(|a, b| a.path() == b.path());
        Ok(urls)
    }

    /// Resolves `reference` on one of the servers that a bootstrap names.
    pub fn on_server(&self, server: &str, reference: &str) -> Result<Url, UrlError> {
        // Annex C.4 of the F4V specification leaves the scheme out of a server's address.
        let scheme = if self.base.scheme() == "https" {
            "https"
        } else {
            "http"
        };
        let server = match is_absolute(server) {
            true => Url::parse(server)?,
            false => Url::parse(&format!("{scheme}://{server}"))?,
        };
        self.admit(concatenate(&server, reference)?)
    }

    fn admit(&self, mut url: Url) -> Result<Url, UrlError> {
        url.set_fragment(None);
        if url.scheme() == "file" && !self.trail.iter().all(|step| step.scheme() == "file") {
            return Err(UrlError::LocalFile(redacted(&url)));
        }
        if url.query().is_none() {
            let may_give = |step: &&Url| match self.inherit {
                InheritQuery::Never => false,
                InheritQuery::SameOrigin => step.origin() == url.origin(),
                InheritQuery::Always => true,
            };
            let query = self
                .trail
                .iter()
                .rev()
                .filter(may_give)
                .find_map(Url::query);
            url.set_query(query);
        }
        Ok(url)
    }
}

/// Returns whether `reference` has a scheme. A colon is not enough: RTMP names look like
/// `mp4:clip`.
fn is_absolute(reference: &str) -> bool {
    reference.split_once(':').is_some_and(|(scheme, rest)| {
        let is_scheme = scheme
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
        is_scheme && rest.starts_with("//") || scheme.eq_ignore_ascii_case("file")
    })
}

fn concatenate(base: &Url, reference: &str) -> Result<Url, url::ParseError> {
    if is_absolute(reference) || reference.starts_with("//") {
        return base.join(reference);
    }
    let mut directory = base.clone();
    directory.set_path(&format!("{}/", base.path().trim_end_matches('/')));
    let mut url = directory.join(&format!("./{}", reference.trim_start_matches('/')))?;
    if url.query().is_none() {
        url.set_query(base.query());
    }
    Ok(url)
}

/// Builds the URL of a fragment of the media at `media` (F4V 10.1, Annex C.4).
pub(crate) fn fragment_url(media: &Url, segment: u64, fragment: u64) -> Url {
    let mut url = media.clone();
    url.set_path(&format!("{}Seg{segment}-Frag{fragment}", media.path()));
    url
}

/// Adds `query` to the query of `url`, unless it is there already.
pub(crate) fn append_query(url: &mut Url, query: &str) {
    match url.query() {
        Some(own) if format!("&{own}&").contains(&format!("&{query}&")) => {}
        Some(own) if !own.is_empty() => url.set_query(Some(&format!("{own}&{query}"))),
        _ => url.set_query(Some(query)),
    }
}

/// Formats a URL for messages and logs, without credentials, query or path parameters.
pub(crate) fn redacted(url: &Url) -> String {
    let host = url.host_str().unwrap_or_default();
    let port = url
        .port()
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    let parts = url
        .path()
        .split('/')
        .map(|part| part.split(';').next().unwrap_or(part));
    format!(
        "{}://{host}{port}{}",
        url.scheme(),
        parts.collect::<Vec<_>>().join("/")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolver(document: &str, base: Option<&str>) -> UrlResolver {
        let url = Url::parse(document).unwrap();
        UrlResolver::new(None, (&url, &url), base, InheritQuery::SameOrigin).unwrap()
    }

    fn resolve(document: &str, base: Option<&str>, reference: &str) -> Vec<String> {
        resolver(document, base)
            .resolve(reference)
            .unwrap()
            .into_iter()
            .map(String::from)
            .collect()
    }

    #[test]
    fn joining_is_concatenation_with_the_rfc_reading_second() {
        let document = "http://h/a/x.f4m";
        assert_eq!(resolve(document, None, "../b/v"), ["http://h/b/v"]);
        assert_eq!(
            resolve(document, None, "/v"),
            ["http://h/a/v", "http://h/v"]
        );
        assert_eq!(
            resolve(document, Some("http://c/d"), "v"),
            ["http://c/d/v", "http://c/v"]
        );
        assert_eq!(resolve(document, Some("sub/"), "v"), ["http://h/a/sub/v"]);
        assert_eq!(
            resolve(document, Some("http://c/d"), "https://e/v"),
            ["https://e/v"]
        );
        assert_eq!(resolve(document, None, "//e/v"), ["http://e/v"]);
        assert_eq!(
            resolve(document, Some("rtmp://c/app"), "mp4:v"),
            ["rtmp://c/app/mp4:v"]
        );
    }

    #[test]
    fn the_manifests_query_stays_on_its_origin() {
        let document = "http://h/x.f4m?token=a%2Fb";
        assert_eq!(resolve(document, None, "v"), ["http://h/v?token=a%2Fb"]);
        assert_eq!(resolve(document, None, "v?own"), ["http://h/v?own"]);
        assert_eq!(resolve(document, None, "http://h:81/v"), ["http://h:81/v"]);
        assert_eq!(
            resolve(document, Some("http://other/"), "v"),
            ["http://other/v"]
        );
    }

    #[test]
    fn only_a_local_manifest_names_local_files() {
        assert_eq!(resolve("file:///a/x.f4m", None, "v"), ["file:///a/v"]);
        for (base, reference) in [(None, "FILE:/etc/v"), (Some("file:///etc/"), "v")] {
            let result = resolver("http://h/x.f4m", base).resolve(reference);
            assert!(matches!(result, Err(UrlError::LocalFile(_))), "{result:?}");
        }
        assert!(
            resolver("http://h/x.f4m", None)
                .on_server("file:///etc", "v")
                .is_err()
        );
    }

    #[test]
    fn a_fragments_name_goes_before_the_query() {
        let media = Url::parse("http://h/v?k=1").unwrap();
        assert_eq!(
            fragment_url(&media, 2, 30).as_str(),
            "http://h/vSeg2-Frag30?k=1"
        );
    }

    #[test]
    fn a_local_name_may_hold_the_punctuation_of_a_url() {
        let resolve = |name| resolve("file:///a/x.f4m", None, name);
        assert_eq!(resolve("Part #1")[0], "file:///a/Part%20%231");
        assert_eq!(resolve("why?")[0], "file:///a/why%3F");
        assert_eq!(
            resolve("v?token=1"),
            ["file:///a/v?token=1", "file:///a/v%3Ftoken=1"]
        );
    }

    #[test]
    fn a_query_is_appended_once() {
        for (before, after) in [("", "?k=1"), ("?t=2", "?t=2&k=1"), ("?k=1&t=2", "?k=1&t=2")] {
            let mut url = Url::parse(&format!("http://h/v{before}")).unwrap();
            append_query(&mut url, "k=1");
            assert_eq!(url.as_str(), format!("http://h/v{after}"));
        }
    }

    #[test]
    fn secrets_are_redacted() {
        let url = Url::parse("https://me:pw@h:8/a;session=1/v?token=2").unwrap();
        assert_eq!(redacted(&url), "https://h:8/a/v");
    }
}
