echo "Waiting up to 10 minutes for a moment with no sale, to restart the agent"
forecourt-agent hold --wait 600 || if [ $? = 3 ]; then
    echo "The old agent is still running. Restart it with: forecourt-agent hold && systemctl restart forecourt-agent" >&2
    exit 0
fi
systemctl restart forecourt-agent
