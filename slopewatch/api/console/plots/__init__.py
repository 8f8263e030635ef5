"""The plots on a site's page."""
