"""What the deployment file and the site files may say."""
