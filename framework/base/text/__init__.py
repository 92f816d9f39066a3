"""Text files and tables, in the encodings and dialects that people save them in."""

from chirpband.framework.base.text.decoding import read_text as read_text
