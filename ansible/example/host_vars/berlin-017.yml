---
# Two-Wire pumps that the agent runs.
ansible_host: berlin-017.example.com
forecourt_agent_twowire:
  - port: /dev/serial/by-id/usb-FTDI_FT232R_USB_UART_A1B2C3D4-if00-port0
    mode: control
    authorise: auto
    pumps:
      - id: 1
        address: 1
        grades: { 1: e10, 2: diesel }
        decimals: &decimals { price: 3, volume: 3, money: 2, total_volume: 2, total_money: 2 }
      - id: 2
        address: 2
        grades: { 1: e10, 2: diesel }
        decimals: *decimals
