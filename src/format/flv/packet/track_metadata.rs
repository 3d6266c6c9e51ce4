// SPDX-License-Identifier: MPL-2.0

//! Reads Enhanced RTMP's packets about a track: `colorInfo` and MultichannelConfig.

use std::sync::Arc;

use crate::format::amf::{Message, Value};
use crate::format::bytes::Reader;
use crate::format::media::{ColorInfo, MasteringDisplay, UNKNOWN_SPEAKER};

impl ColorInfo {
    /// Reads a video metadata packet. Returns `None` if it has no `colorInfo`, and `Some(None)` if
    /// it resets the colour information.
    pub(crate) fn parse(payload: &[u8]) -> Option<Option<Self>> {
        const NAME: &str = "colorInfo";
        let message = Message::parse(payload);
        let mut pairs = [message.name.as_str()].into_iter().chain(
            message
                .arguments
                .iter()
                .skip(1)
                .step_by(2)
                .map(|name| name.as_str().unwrap_or_default()),
        );
        let info = message
            .arguments
            .get(2 * pairs.position(|name| name == NAME)?)
            .unwrap_or(&Value::Undefined);
        let number = |group: &str, name: &str| info.get(group)?.get(name)?.as_number();
        let code = |name| number("colorConfig", name).map(|code| code as u8);
        let levels = ["maxCLL", "maxFall"].map(|name| number("hdrCll", name));
        let pair = |first, second| Some([number("hdrMdcv", first)?, number("hdrMdcv", second)?]);
        let mastering = || {
            Some(MasteringDisplay {
                points: [
                    pair("redX", "redY")?,
                    pair("greenX", "greenY")?,
                    pair("blueX", "blueY")?,
                    pair("whitePointX", "whitePointY")?,
                ],
                luminance: pair("maxLuminance", "minLuminance")?,
            })
        };
        let color = Self {
            bit_depth: code("bitDepth"),
            primaries: code("colorPrimaries"),
            transfer: code("transferCharacteristics"),
            matrix: code("matrixCoefficients"),
            light_level: (levels != [None; 2])
                .then(|| levels.map(|level| level.unwrap_or(0.0) as u16)),
            mastering: mastering(),
        };
        Some(Some(color).filter(|color| *color != Self::default()))
    }
}

/// Reads a MultichannelConfig packet as the speaker of each channel.
pub(crate) fn parse_speakers(payload: &[u8]) -> Option<Arc<[u8]>> {
    let mut reader = Reader::new(payload);
    let [order, count] = reader.array().ok()?;
    let mut speakers = match order {
        1 => {
            let mask = reader.u32().ok()?;
            (0..32).filter(|bit| mask >> bit & 1 == 1).collect()
        }
        2 => reader.take(count.into()).ok()?.to_vec(),
        _ => Vec::new(),
    };
    speakers.resize(count.into(), UNKNOWN_SPEAKER);
    (count > 0).then(|| speakers.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_three_channel_orders_are_read() {
        assert_eq!(
            parse_speakers(&[0, 2]).as_deref(),
            Some(&[UNKNOWN_SPEAKER; 2][..])
        );
        assert_eq!(
            parse_speakers(&[1, 3, 0, 0, 6, 4]).as_deref(),
            Some(&[2, 9, 10][..])
        );
        assert_eq!(parse_speakers(&[2, 2, 1, 0]).as_deref(), Some(&[1, 0][..]));
        assert_eq!(parse_speakers(&[2, 2, 1]), None);
    }

    #[test]
    fn color_info_is_found_among_other_pairs_and_can_be_reset() {
        let info = Value::object([("colorConfig", Value::object([("bitDepth", 10.0.into())]))]);
        let other = Message::encode("other", &Value::Null);
        let both = [other.clone(), Message::encode("colorInfo", &info)].concat();
        assert_eq!(
            ColorInfo::parse(&both).flatten().unwrap().bit_depth,
            Some(10)
        );
        assert_eq!(
            ColorInfo::parse(&Message::encode("colorInfo", &Value::Undefined)),
            Some(None)
        );
        assert_eq!(ColorInfo::parse(&other), None);
    }
}
