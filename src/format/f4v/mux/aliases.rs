// SPDX-License-Identifier: MPL-2.0

//! Former method names. // ALIAS (the whole file)

#![allow(dead_code)]

use super::*;

impl MuxTracks {
    pub fn admit(
        &mut self,
        track: usize,
        frame: Frame,
        out: &mut Vec<MuxSample>,
    ) -> Result<(), Error> {
        let result = self.handle_frame(track, frame);
        out.extend(std::iter::from_fn(|| self.poll_sample()));
        result
    }

    pub fn finish(&mut self, out: &mut Vec<MuxSample>) -> Result<(), Error> {
        let result = self.handle_end();
        out.extend(std::iter::from_fn(|| self.poll_sample()));
        result
    }
}

impl MovieOptions {
    pub fn spools(&self) -> bool {
        MovieMuxer::new(*self, None).spools()
    }
}

impl Fragmenter {
    pub fn follow(&mut self, time: Nanos, cut: bool) {
        self.handle_other_video(time, cut);
    }

    pub fn push(
        &mut self,
        sample: MuxSample,
        role: CutRole,
        out: &mut Vec<FragmentSamples>,
    ) -> bool {
        let begins = self.handle_sample(sample, role);
        out.extend(std::iter::from_fn(|| self.poll_fragment()));
        begins
    }

    pub fn finish(&mut self, out: &mut Vec<FragmentSamples>) {
        self.handle_end();
        out.extend(std::iter::from_fn(|| self.poll_fragment()));
    }
}
