// SPDX-License-Identifier: MPL-2.0

//! What transcoding keeps: every picture at its time and with its looks, and sound in sync.

use super::*;

/// Measures the pictures' likeness in dB, within the source's size.
fn psnr(source: &str, output: &str, (width, height): (u32, u32)) -> f64 {
    let prepare = format!(
        "settb=1/25,setpts=N,crop={}:{}:0:0,format=yuv420p",
        width & !1,
        height & !1
    );
    let graph = format!("[0:v]{prepare}[a];[1:v]{prepare}[b];[a][b]psnr=stats_file=-");
    let lines = String::from_utf8(ffmpeg::run(&format!(
        "-i {source} -i {output} -lavfi {graph} -an -f null -"
    )))
    .unwrap();
    let value = |line: &str| {
        line.split_once("psnr_avg:")
            .unwrap()
            .1
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    };
    lines.lines().map(value).fold(f64::INFINITY, f64::min)
}

fn times(path: &str) -> Vec<i64> {
    let packets = ffmpeg::packets(path, "v");
    packets
        .iter()
        .map(|packet| (packet.pts - packets[0].pts).round() as i64)
        .collect()
}

#[test]
fn every_picture_keeps_its_time_and_looks_at_odd_sizes_and_rates() {
    let scratch = Scratch::new();
    let output = scratch.path("out.mp4");
    for (codec, size) in [
        ("flv -q:v 3", (1284, 724)),
        ("flashsv", (161, 99)),
        ("flashsv2", (161, 99)),
        ("flashsv", (9, 5)),
    ] {
        let mut source = format!("-f lavfi -i testsrc=s={}x{}:d=0.8", size.0, size.1);
        // Stripes of one pixel have no right answer in 4:2:0, so the tiny picture is a gradient.
        if size.0 < 16 {
            source += ",format=gbrp,geq=r=100+4*X:g=50+5*Y:b=200-3*X";
        }
        let mut tags = flv::read(&ffmpeg::run(&format!("{source} -c:v {codec} -f flv -")));
        // Steps of anything from 1 ms to seconds.
        tags.iter_mut()
            .for_each(|tag| tag.time = (tag.time / 40).pow(3));
        let input = scratch.save("in.flv", flv::file(&flv::only(VIDEO, &tags)));
        flashmedia(&scratch, "convert in.flv -o out.mp4 --overwrite", 0);
        assert_eq!(codecs(&output), ["h264"]);
        let [before, after] = [&input, &output].map(|path| times(path));
        let is_close = |(before, after): (&i64, &i64)| (before - after).abs() <= 1;
        assert!(
            before.len() == after.len() && before.iter().zip(&after).all(is_close),
            "{codec}: {after:?}"
        );
        let likeness = psnr(&input, &output, size);
        assert!(
            likeness > 33.0,
            "{codec} {size:?}: the worst picture has {likeness} dB"
        );
    }
}

#[test]
fn a_picture_keeps_its_size_when_that_changes() {
    let scratch = Scratch::new();
    for codec in ["flv", "flashsv"] {
        let clip = |size| ffmpeg::encode(1, size, &format!("-c:v {codec} -an"));
        scratch.save("in.flv", [clip("64x48"), clip("160x120")].concat());
        flashmedia(&scratch, "convert in.flv -o out.mp4 --overwrite", 0);
        let probed = ffmpeg::probe(&scratch.path("out.mp4"), "-show_entries frame=width");
        let widths: Vec<_> = probed["frames"]
            .as_array()
            .unwrap()
            .iter()
            .map(|frame| frame["width"].as_u64().unwrap())
            .collect();
        assert_eq!(widths, [[64; 25], [160; 25]].concat(), "{codec}");
    }
}

/// Finds where each burst of sound begins, in milliseconds, for a player that ignores timestamps.
fn bursts(path: &str) -> Vec<i64> {
    let samples = ffmpeg::run(&format!("-i {path} -ac 1 -ar 8000 -f s16le -"));
    let loud = samples
        .as_chunks()
        .0
        .iter()
        .enumerate()
        .filter(|&(_, &sample)| i16::from_le_bytes(sample).unsigned_abs() > 6000);
    let mut times: Vec<_> = loud.map(|(index, _)| index as i64 / 8).collect();
    times.dedup_by(|later, earlier| *later - *earlier < 300);
    times
}

#[test]
fn sound_stays_in_sync_across_a_hole() {
    let scratch = Scratch::new();
    let source = "-f lavfi -i aevalsrc=0.8*sin(2*PI*440*t)*lt(abs(mod(t\\,1)-0.55)\\,0.05):d=3";
    for codec in [
        "nellymoser -ar 8000",
        "libspeex -ar 16000 -frames_per_packet 4",
        "adpcm_swf -ar 22050",
        "pcm_alaw -ar 8000",
        "pcm_u8 -ar 11025",
    ] {
        let mut tags = flv::only(
            AUDIO,
            &flv::read(&ffmpeg::run(&format!("{source} -c:a {codec} -f flv -"))),
        );
        tags.iter_mut()
            .filter(|tag| tag.time > 1000)
            .for_each(|tag| tag.time += 5000);
        scratch.save("in.flv", flv::file(&tags));
        flashmedia(&scratch, "convert in.flv -o out.mp4 --overwrite", 0);
        let found = bursts(&scratch.path("out.mp4"));
        // The codecs have up to 16 ms of delay of their own.
        let is_on_time = |(found, wanted): (&i64, i64)| (-2..20).contains(&(found - wanted));
        assert!(
            found.len() == 3 && found.iter().zip([500, 6500, 7500]).all(is_on_time),
            "{codec}: {found:?}"
        );
    }
}

#[test]
fn sound_at_5512_hz_does_not_drift() {
    let scratch = Scratch::new();
    // 2,205 samples at 5512.5 Hz are 400 ms. Played at 5512 Hz, the last would be 22 ms late.
    let tag = |index: i64| {
        let sample = |at: usize| {
            if index == 599 {
                [20, 20, 20, 236, 236, 236][at % 6]
            } else {
                128
            }
        };
        Tag::new(
            AUDIO,
            400 * index,
            Vec::from_iter([0x30].into_iter().chain((0..2205).map(sample))),
        )
    };
    scratch.save("in.flv", flv::file(&Vec::from_iter((0..600).map(tag))));
    flashmedia(&scratch, "convert in.flv -o out.mp4", 0);
    let found = bursts(&scratch.path("out.mp4"))[0];
    assert!((found - 239_600).abs() < 5, "{found}");
}

#[test]
fn quality_trades_size_and_copy_refuses() {
    let scratch = Scratch::new();
    scratch.save(
        "in.flv",
        ffmpeg::encode(1, "160x120", "-c:v flv -q:v 2 -c:a libmp3lame"),
    );
    let size = |quality| {
        flashmedia(
            &scratch,
            &format!("convert in.flv -o {quality}.mp4 --quality {quality}"),
            0,
        );
        std::fs::metadata(scratch.path(&format!("{quality}.mp4")))
            .unwrap()
            .len()
    };
    assert!(2 * size(20) < size(100));
    assert_eq!(codecs(&scratch.path("20.mp4")), ["h264", "mp3"]);
    assert!(flashmedia(&scratch, "convert in.flv -o out.mp4 --copy", 1).contains("Sorenson"));
}

#[test]
fn a_picture_that_does_not_decode_is_reported() {
    let scratch = Scratch::new();
    for codec in ["flv", "flashsv"] {
        let mut tags = flv::only(
            VIDEO,
            &flv::read(&ffmpeg::encode(1, "64x48", &format!("-c:v {codec} -an"))),
        );
        tags[7].body[if codec == "flv" { 1 } else { 7 }..].fill(0xff);
        scratch.save("in.flv", flv::file(&tags));
        let report = report(&scratch, "convert in.flv -o out.mp4 --overwrite", 3);
        assert_eq!(report["problems"][0]["kind"], "undecodable", "{codec}");
        assert_eq!(ffmpeg::packets(&scratch.path("out.mp4"), "v").len(), 24);
    }
}

#[test]
fn other_encoders_stand_in_and_a_missing_one_names_its_package() {
    let scratch = Scratch::new();
    let input = scratch.save(
        "in.flv",
        ffmpeg::encode(1, "160x120", "-c:v flashsv -c:a pcm_s16le"),
    );
    common::init();
    let plugins = Scratch::new();
    let convert = |added: &[&str], status| {
        for name in added {
            let file = gst::Registry::get()
                .find_plugin(name)
                .unwrap()
                .filename()
                .unwrap();
            std::os::unix::fs::symlink(&file, plugins.dir().join(file.file_name().unwrap()))
                .unwrap();
        }
        let mut command = command(&scratch, ["convert", "in.flv", "-o", "out.mp4"]);
        finish(
            command
                .env("GST_PLUGIN_SYSTEM_PATH_1_0", plugins.dir())
                .env("GST_REGISTRY_1_0", plugins.path("registry")),
            status,
        )
    };
    let error = convert(
        &[
            "coreelements",
            "videoconvertscale",
            "audioconvert",
            "audioresample",
            "voaacenc",
        ],
        1,
    );
    assert!(
        error.contains("Screen Video") && error.contains("gstreamer1.0-plugins-ugly"),
        "{error}"
    );
    convert(&["openh264", "videoparsersbad"], 0);
    let output = scratch.path("out.mp4");
    assert_eq!(times(&output), times(&input));
    assert!(psnr(&input, &output, (160, 120)) > 33.0);
}
