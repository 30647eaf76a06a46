"""Variable selection: runs the parts, and summarises their draws by Rao-Blackwellisation."""
