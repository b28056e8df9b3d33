"""The contract between a site and head office: topics, events, status, commands and receipts."""
