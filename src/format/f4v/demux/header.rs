// SPDX-License-Identifier: MPL-2.0

//! Reads what describes the file as a whole, wherever that is: `moov`, XMP and `meta`.

use super::DemuxStop;
use super::event::EventQueue;
use super::input::{BlockCache, InputAccess};
use super::moov::{MAX_METADATA_LEN, MoovReader, TrackParts};
use super::problem::F4vFailure;
use super::top_level::{BoxPlace, Found, box_at};
use crate::format::f4v::boxes::{Meta, Movie, MovieExtends, Xmp};
use crate::format::f4v::layout::Atom;

#[derive(Debug, Default)]
pub(super) struct HeaderReader {
    /// The next top-level box. In the end, where fragments start.
    pub position: u64,
    moov: Option<(MoovReader, u64)>,
    /// Without its tracks. A fragment on its own has none.
    pub movie: Option<Movie>,
    pub tracks: Vec<TrackParts>,
    pub xmp: Option<String>,
    pub meta: Option<Meta>,
    /// The first `afra`, whose global entries may index the file.
    pub first_afra: Option<BoxPlace>,
    /// The last `afra` that is not ahead of `moov`, which opens the first fragment.
    fragment_afra: Option<u64>,
    /// Room for an `mdat` header stands ahead of `moov`, as in a recording that is under way.
    pub has_mdat_placeholder: bool,
    has_file_type: bool,
    has_bootstrap: bool,
    /// The first `mdat` ahead of `moov`, whose samples are yet to be located.
    early_mdat: Option<u64>,
}

impl HeaderReader {
    pub fn cursors(&self, cursors: &mut Vec<u64>) {
        cursors.push(
            self.moov
                .as_ref()
                .map_or(self.position, |(moov, _)| moov.position),
        );
        cursors.extend(self.early_mdat);
        cursors.extend(self.fragment_afra);
    }

    pub fn is_fragmented(&self) -> bool {
        self.movie
            .as_ref()
            .is_none_or(|movie| movie.extends.is_some())
    }

    /// Reads until the samples can be.
    pub fn read(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        loop {
            self.read_moov(input, events)?;
            let place = match box_at(input, self.position)? {
                Found::Box(place) => place,
                _ if self.movie.is_some() => return Ok(()),
                _ if self.position == 0 => return Err(not_f4v(&input.read(0..3)?).into()),
                _ => return Err(self.no_movie().into()),
            };
            match &place.kind.0 {
                b"moov" if self.movie.is_none() => {
                    self.moov = Some((MoovReader::new(&place), place.body.end));
                    self.fragment_afra = None;
                    continue;
                }
                b"moof" | b"mdat" if self.ends_header(&place, input.access) => {
                    self.position = self.fragment_afra.unwrap_or(place.start);
                    if let Some(movie) = &mut self.movie
                        && place.kind.0 == *b"moof"
                    {
                        // Fragments are played even if `moov` does not announce them.
                        movie.extends.get_or_insert(MovieExtends {
                            header: None,
                            tracks: Vec::new(),
                        });
                    }
                    return Ok(());
                }
                b"mdat" if self.movie.is_none() => _ = self.early_mdat.get_or_insert(place.start),
                b"afra" => {
                    self.fragment_afra = Some(place.start);
                    self.first_afra.get_or_insert(place.clone());
                }
                b"abst" => self.has_bootstrap = true,
                b"ftyp" => self.has_file_type = true,
                b"free" if self.movie.is_none() => {
                    self.has_mdat_placeholder |= place.body_len() == 8
                }
                b"uuid" | b"meta" if place.body_len() <= MAX_METADATA_LEN => {
                    self.read_metadata(&place, input)?;
                }
                _ => {}
            }
            self.position = place.body.end;
        }
    }

    /// Tells whether a `moof` or an `mdat` is the first box of the media.
    fn ends_header(&self, place: &BoxPlace, access: InputAccess) -> bool {
        let is_moof = place.kind.0 == *b"moof";
        if self.movie.is_none() {
            let is_hds = self.first_afra.is_some() || self.has_bootstrap;
            return is_moof || is_hds && !self.has_file_type;
        }
        // Metadata may follow the samples, but is not worth a request.
        is_moof || self.is_fragmented() || access != InputAccess::Local
    }

    fn no_movie(&self) -> F4vFailure {
        if self.has_file_type || self.early_mdat.is_some() {
            F4vFailure::NoMovie
        } else if self.first_afra.is_some() || self.has_bootstrap {
            F4vFailure::NotF4v("it is an HDS index or bootstrap, with no media in it")
        } else {
            not_f4v(b"?")
        }
    }

    fn read_moov(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        let Some((moov, end)) = &mut self.moov else {
            return Ok(());
        };
        moov.read(input, events)?;
        self.movie = Some(Movie::parse(&moov.skeleton).map_err(F4vFailure::MalformedMovie)?);
        self.tracks = std::mem::take(&mut moov.tracks);
        self.position = *end;
        self.moov = None;
        Ok(())
    }

    fn read_metadata(
        &mut self,
        place: &BoxPlace,
        input: &BlockCache<impl AsRef<[u8]>>,
    ) -> Result<(), DemuxStop> {
        let body = input.read(place.body.clone())?;
        if place.kind == Meta::KIND {
            self.meta = Meta::parse(&body).ok();
        } else if body.starts_with(&Xmp::UUID) {
            self.xmp = Xmp::parse(&body).ok().map(|xmp| xmp.packet);
        }
        Ok(())
    }
}

fn not_f4v(start: &[u8]) -> F4vFailure {
    F4vFailure::NotF4v(match start {
        b"" => "it is empty",
        b"FLV" => "it is FLV, which flvdemux2 reads",
        _ => "it does not begin with the boxes of one",
    })
}
