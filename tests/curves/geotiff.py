"""GeoTIFF keys for the LAS files that tests write."""

from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct


def geo_keys(keys):
    """The record that holds `keys`, a mapping from each key's number to its value."""
    record = GeoKeyDirectoryVlr()
    record.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in keys.items()]
    record.geo_keys_header.number_of_keys = len(keys)
    return record
