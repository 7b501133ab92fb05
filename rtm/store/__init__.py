"""The Zarr store: its layout, durable writes, completion, growth and checks. docs/store.md gives the format."""

FORMAT_VERSION = 5
