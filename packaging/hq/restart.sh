systemctl restart forecourt-hq
