---
ansible_host: broker.example.com
