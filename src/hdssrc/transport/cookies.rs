// SPDX-License-Identifier: MPL-2.0

//! The cookies that servers set (RFC 6265, sections 5.3 and 5.4).

use std::cmp::Reverse;

use cookie_store::{Cookie, CookieDomain};
use url::Url;

const MAX_COOKIES: usize = 256;
const MAX_COOKIE_LEN: usize = 4096;

/// The oldest cookie comes first. Expired ones are kept, because they also withdraw the user's
/// cookie of the same name.
#[derive(Default)]
pub(super) struct CookieJar(Vec<Cookie<'static>>);

impl CookieJar {
    /// Stores the value of a `Set-Cookie` header, if the server at `from` may set that cookie.
    pub fn store(&mut self, from: &Url, line: &str) {
        let Ok(cookie) = Cookie::parse(line.to_owned(), from) else {
            return;
        };
        let is_top_level = matches!(&cookie.domain, CookieDomain::Suffix(domain) if !domain.contains('.') && Some(domain.as_str()) != from.host_str());
        if is_top_level || cookie.name().len() + cookie.value().len() > MAX_COOKIE_LEN {
            return;
        }
        let is_same = |old: &&mut Cookie| {
            old.name() == cookie.name()
                && *old.path == *cookie.path
                && old.domain.as_cow() == cookie.domain.as_cow()
        };
        if let Some(old) = self.0.iter_mut().find(is_same) {
            return *old = cookie;
        }
        if self.0.len() == MAX_COOKIES {
            self.0
                .remove(self.0.iter().position(Cookie::is_expired).unwrap_or(0));
        }
        self.0.push(cookie);
    }

    /// Lists the `name=value` pairs to send to `url`: those of `given` that the server has not
    /// replaced, and then the server's, with the longest path first.
    pub fn pairs_for<'a>(&self, url: &Url, given: impl Iterator<Item = &'a str>) -> Vec<String> {
        let mut matching: Vec<_> = self.0.iter().filter(|cookie| cookie.matches(url)).collect();
        matching.sort_by_key(|cookie| Reverse(cookie.path.len()));
        let is_replaced = |pair: &str| {
            matching
                .iter()
                .any(|cookie| pair.split('=').next() == Some(cookie.name()))
        };
        let current = matching.iter().filter(|cookie| !cookie.is_expired());
        given
            .filter(|pair| !is_replaced(pair))
            .map(String::from)
            .chain(current.map(|cookie| format!("{}={}", cookie.name(), cookie.value())))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns what is sent to `to` after `http://a.example.com/x/index.f4m` has set `lines`.
    fn sent(lines: &[&str], to: &str) -> String {
        let mut jar = CookieJar::default();
        let from = Url::parse("http://a.example.com/x/index.f4m").unwrap();
        lines.iter().for_each(|line| jar.store(&from, line));
        jar.pairs_for(&Url::parse(to).unwrap(), std::iter::empty())
            .join("; ")
    }

    #[test]
    fn path_domain_and_secure_limit_where_a_cookie_goes() {
        let lines = [
            "a=1; Path=/",
            "a=2",
            "b=3; Domain=example.com; Path=/",
            "c=4; Secure; Path=/",
            "d=5; Domain=com; Path=/",
            "e=6; Domain=other.org; Path=/",
        ];
        assert_eq!(sent(&lines, "http://a.example.com/x/f"), "a=2; a=1; b=3");
        assert_eq!(sent(&lines, "https://a.example.com/xy"), "a=1; b=3; c=4");
        assert_eq!(sent(&lines, "http://b.example.com/x/f"), "b=3");
        assert_eq!(sent(&lines, "http://other.com/"), "");
        assert_eq!(sent(&lines, "http://other.org/"), "");
    }

    #[test]
    fn a_cookie_is_replaced_and_expires() {
        let lines = [
            "a=1",
            "b=2",
            "c=3",
            "a=4; Path=/x",
            "b=; Max-Age=0",
            "c=5; Expires=Thu, 01 Jan 1970 00:00:01 GMT",
        ];
        assert_eq!(sent(&lines, "http://a.example.com/x/f"), "a=4");
    }

    #[test]
    fn the_oldest_cookie_makes_room() {
        let lines: Vec<_> = (0..=MAX_COOKIES).map(|n| format!("c{n}=1")).collect();
        let sent = sent(
            &lines.iter().map(String::as_str).collect::<Vec<_>>(),
            "http://a.example.com/x/f",
        );
        assert!(sent.starts_with("c1=1; ") && sent.split("; ").count() == MAX_COOKIES);
    }
}
