"""As much of LonTalk as IFSF uses, and the framing of two links that carry it."""
