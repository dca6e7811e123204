"""Bytes and text: files, their wrappers and their encodings."""
