project(
  'gst-plugin-flashmedia',
  version: '0.2.0',
  license: 'MPL-2.0',
  meson_version: '>= 1.0',
  default_options: ['buildtype=release'],
)

foreach library : ['', '-base', '-audio', '-video', '-pbutils', '-tag']
  dependency('gstreamer@0@-1.0'.format(library), version: '>= 1.20', method: 'pkg-config')
endforeach

cargo = find_program('cargo', version: '>= 1.92')
plugin = 'libgstflashmedia.' + (host_machine.system() == 'darwin' ? 'dylib' : 'so')
debug = get_option('buildtype') == 'debug'

# Cargo knows when it has work to do, so it is asked every time.
built = custom_target(
  'cargo-build',
  output: [plugin, 'flashmedia'],
  command: [
    'sh', '-c', '"$1" build --locked --manifest-path "$2" --target-dir "$3" --profile "$4" && cp -p "$3/$5/$6" "$3/$5/flashmedia" "$7"',
    'sh',
    cargo,
    files('Cargo.toml'),
    meson.current_build_dir() / 'cargo',
    debug ? 'dev' : 'release',
    debug ? 'debug' : 'release',
    plugin,
    '@OUTDIR@',
  ],
  build_always_stale: true,
  console: true,
  install: true,
  install_dir: [get_option('libdir') / 'gstreamer-1.0', get_option('bindir')],
)

meson.add_install_script(
  files('scripts/install-manual'),
  built[1].full_path(),
  get_option('mandir'),
  get_option('datadir'),
)
