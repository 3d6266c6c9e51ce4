// SPDX-License-Identifier: MPL-2.0

//! What an INPUT argument means, and the source element for it.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use gst::prelude::*;
use url::Url;

use super::Result;

/// Pipes and sockets are read in blocks of up to this many bytes.
const BLOCK_LEN: u32 = 256 << 10;

#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    pub max_gap: Option<gst::ClockTime>,
    pub drop_repeats: bool,
    pub key: Option<String>,
    /// These three are for HDS.
    pub language: Option<String>,
    pub max_bitrate: Option<u32>,
    pub skip_missing: bool,
}

impl ReadOptions {
    /// Makes a `flashconvertsink` that reads in this way, and as yet writes nothing.
    pub fn make_sink(&self) -> Result<gst::Element> {
        let sink = gst::ElementFactory::make("flashconvertsink")
            .property_if_some("max-gap", self.max_gap.map(gst::ClockTime::nseconds))
            .property_if("drop-repeats", true, self.drop_repeats)
            .property_if_some("decryption-key", self.key.as_ref())
            .build()?;
        // A manifest whose name does not show what it is gets an `hdsdemux` inside the sink.
        let options = self.clone();
        if let Some(bin) = sink.downcast_ref::<gst::Bin>() {
            bin.connect_element_added(move |_, child| {
                if child
                    .factory()
                    .is_some_and(|factory| factory.name() == "hdsdemux")
                {
                    options.configure_hds(child);
                }
            });
        }
        Ok(sink)
    }

    fn configure_hds(&self, client: &gst::Element) {
        client.set_property("audio-language", &self.language);
        client.set_property("max-bitrate", self.max_bitrate.unwrap_or(0));
        client.set_property("skip-missing", self.skip_missing);
    }
}

#[derive(Debug, Clone)]
pub enum Input {
    Stdin,
    File(PathBuf),
    Url(Url),
    /// A path or URL that is a manifest, whatever its name.
    Manifest(Box<Input>),
}

impl Input {
    pub fn new(argument: &OsStr) -> Self {
        if argument == "-" {
            return Self::Stdin;
        }
        let url = argument
            .to_str()
            .filter(|text| text.contains("://"))
            .and_then(|text| Url::parse(text).ok());
        let input = match url {
            Some(url) if !Path::new(argument).exists() => match url.to_file_path() {
                Ok(path) if url.scheme() == "file" => Self::File(path),
                _ => Self::Url(url),
            },
            _ => Self::File(argument.into()),
        };
        let is_manifest = input.name().is_some_and(|name| {
            Path::new(&name)
                .extension()
                .is_some_and(|end| end.eq_ignore_ascii_case("f4m"))
        });
        if is_manifest {
            input.into_manifest()
        } else {
            input
        }
    }

    pub fn into_manifest(self) -> Self {
        match self {
            Self::Manifest(_) => self,
            _ => Self::Manifest(Box::new(self)),
        }
    }

    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Manifest(inner) => inner.file(),
            Self::Stdin | Self::Url(_) => None,
        }
    }

    /// Gives the last part of the path, which never holds a separator.
    fn name(&self) -> Option<OsString> {
        match self {
            Self::Stdin => None,
            Self::File(path) => path.file_name().map(OsStr::to_owned),
            Self::Url(url) => {
                let name = percent_encoding::percent_decode_str(url.path_segments()?.next_back()?)
                    .decode_utf8_lossy();
                Some(name.replace(['/', '\\', '\0'], "_").into())
            }
            Self::Manifest(inner) => inner.name(),
        }
    }

    /// Gives the name without its extension.
    pub fn stem(&self) -> Option<OsString> {
        let name = self.name()?;
        let stem = Path::new(&name).file_stem()?;
        // `...flv` has the stem `..`, which as a path would lead out of the folder.
        Some(if stem == "." || stem == ".." {
            name.clone()
        } else {
            stem.to_owned()
        })
    }

    /// Fails for a missing file, with a better message than GStreamer's.
    pub fn check_that_it_exists(&self) -> Result<()> {
        match self.file().map(Path::metadata) {
            Some(Err(error)) => Err(format!("Cannot read {self}: {error}").into()),
            _ => Ok(()),
        }
    }

    pub fn make_source(&self, options: &ReadOptions) -> Result<gst::Element> {
        let make = gst::ElementFactory::make;
        Ok(match self {
            Self::Stdin => make("fdsrc").property("blocksize", BLOCK_LEN).build()?,
            Self::File(path) => {
                let source = make("filesrc").build()?;
                set_path(&source, path)?;
                source
            }
            Self::Url(url) => gst::Element::make_from_uri(gst::URIType::Src, url.as_str(), None).map_err(|_| {
                let package = if url.scheme().starts_with("http") { "good" } else { "bad" };
                format!("GStreamer has no source for {} URLs: see whether gstreamer1.0-plugins-{package} is installed", url.scheme())
            })?,
            Self::Manifest(inner) => {
                let location = match &**inner {
                    Self::Url(url) => url.as_str().trim_start_matches("hds+").to_owned(),
                    _ => {
                        let path = std::path::absolute(inner.file().ok_or("A manifest needs a path or a URL")?)?;
                        Url::from_file_path(path).map_err(|()| "The path has no URL")?.into()
                    }
                };
                let source = make("hdssrc").property("location", location).build()?;
                options.configure_hds(&source);
                source
            }
        })
    }
}

/// Sets `filesrc`'s location, which takes any bytes, although the Rust bindings take only UTF-8.
fn set_path(source: &gst::Element, path: &Path) -> Result<()> {
    use glib::translate::ToGlibPtrMut;
    let path = std::ffi::CString::new(path.as_os_str().as_encoded_bytes())?;
    let mut value = glib::Value::for_value_type::<String>();
    // SAFETY: the value holds a string, and copies this one. Only C code reads it.
    unsafe { glib::gobject_ffi::g_value_set_string(value.to_glib_none_mut().0, path.as_ptr()) };
    source.set_property_from_value("location", &value);
    Ok(())
}

/// Shows a URL without its credentials and query, which may hold a token.
impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("-"),
            Self::File(path) => path.display().fmt(f),
            Self::Url(url) => write!(
                f,
                "{}://{}",
                url.scheme(),
                &url[url::Position::BeforeHost..url::Position::AfterPath]
            ),
            Self::Manifest(inner) => inner.fmt(f),
        }
    }
}
