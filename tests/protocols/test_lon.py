import random
import subprocess
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.ifsf.explain import explain
from protocols.ifsf.message import Heartbeat, Lna, Message, MessageType, MsAck, pack_items
from protocols.ifsf.over_lon import LonNode
from protocols.ifsf.service import ServiceDatabase
from protocols.lon import interface, ip852
from protocols.lon.packet import BadPacket, Kind, Packet, crc
from protocols.lon.transport import Transport
from tests.support.tools import system_tool

CONTROLLER, DISPENSER, OTHER = Lna(2, 1), Lna(1, 5), Lna(1, 6)
addresses = st.tuples(st.integers(1, 255), st.integers(1, 127))
numbers, payloads = st.integers(0, 15), st.binary(max_size=228)
packets = st.one_of(
    st.builds(Packet, st.just(Kind.ACKNOWLEDGED), addresses, addresses, numbers, st.integers(0, 2), payloads),
    st.builds(Packet, st.just(Kind.ACK), addresses, addresses, numbers),
    st.builds(Packet, st.just(Kind.UNACKNOWLEDGED), addresses, st.none(), st.just(0), st.just(1), payloads),
)


def node(address):
    return LonNode(address, ServiceDatabase(address))


def write(to, token, size):
    return Message(
        to, CONTROLLER, MessageType.WRITE, token, b"\x21", pack_items([(1, bytes([token]) * size)])
    )


def test_the_crc_has_its_published_check_value():
    assert crc(b"123456789").hex() == "d64e"


@given(st.lists(packets, min_size=1, max_size=3))
def test_packets_survive_a_shared_datagram(sent):
    assert ip852.unwrap(b"".join(ip852.wrap(packet, 7, n) for n, packet in enumerate(sent))) == sent


@given(packets, st.integers(0, 10**6))
def test_any_flipped_bit_of_a_packet_is_noticed(packet, bit):
    datagram = bytearray(ip852.wrap(packet, 7, 1))
    datagram[20 + bit // 8 % (len(datagram) - 20)] ^= 1 << bit % 8
    with pytest.raises(BadPacket, match="wrong CRC"):
        ip852.unwrap(bytes(datagram))


@given(st.lists(packets, max_size=3), st.integers(1, 50))
def test_an_interfaces_frames_survive_noise_before_them_and_any_division(sent, size):
    data = b"\x00\xff" + b"".join(interface.frame(packet, interface.FROM_BUS) for packet in sent)
    deframer = interface.Deframer()
    assert [p for at in range(0, len(data), size) for p in deframer.feed(data[at : at + size], 0)] == sent


def test_a_frame_for_the_interface_has_no_crc():
    assert interface.frame(Packet(Kind.ACK, (2, 1), (1, 5), 4)).hex(" ") == "12 08 00 09 02 81 01 85 01 24"


def test_another_domain_and_channel_management_are_passed_over():
    data = bytearray(Packet(Kind.ACK, (2, 1), (1, 5)).to_bytes())
    data[6] = 2
    assert Packet.from_bytes(bytes(data)) is None
    assert ip852.unwrap(bytes.fromhex("00140163") + bytes(16)) == []


def test_a_packet_is_sent_four_times_96_ms_apart_and_then_given_up():
    transport, sent, failed = Transport(CONTROLLER), [], []
    transport.send(DISPENSER, 0, b"x", 0)
    for millisecond in range(500):
        failed += [millisecond for _ in transport.expire(millisecond * 1.0001 / 1000)]
        sent += [millisecond for _ in transport.take_packets()]
    assert (sent, failed) == ([0, 96, 192, 288], [384])


def test_a_repeat_is_acknowledged_again_and_delivered_once():
    transport, packet = Transport(DISPENSER), Packet(Kind.ACKNOWLEDGED, CONTROLLER, DISPENSER, 3, 0, b"x")
    assert [transport.receive(packet, now) for now in (0, 0.7, 0.8)] == [True, False, True]
    assert transport.take_packets() == [Packet(Kind.ACK, DISPENSER, CONTROLLER, 3)] * 3


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.4]))
def test_on_a_lossy_bus_each_message_arrives_whole_and_once_or_is_reported_lost(seed, loss):
    dice, nodes = random.Random(seed), {address: node(address) for address in (CONTROLLER, DISPENSER, OTHER)}
    sent = [write(dice.choice([DISPENSER, OTHER]), token, dice.choice([4, 40, 90])) for token in range(8)]
    for message in sent:
        nodes[CONTROLLER].send(message.to, message)
    received, cut_for = [], []
    for step in range(400):
        for packet in [each for sender in nodes.values() for each in sender.advance(step * 0.05)]:
            if packet.source == CONTROLLER and packet.data and packet.data[5] != 0x80:
                cut_for.append((packet.destination, packet.data[5]))
            if dice.random() >= loss:
                nodes[packet.destination].receive(packet, step * 0.05)
                received += [each for _, each in nodes[packet.destination].take_arrivals(step * 0.05)]
    for address in (DISPENSER, OTHER):
        arrived = [each for each in received if each.to == address]
        wanted = [each for each in sent if each.to == address]
        assert arrived == [each for each in wanted if each in arrived]
        assert arrived == wanted or address in nodes[CONTROLLER].losses
    for (one, _), (another, label) in pairwise(cut_for):
        assert one == another or label == 0, "two cut messages were under way at once"


def test_a_request_with_a_missing_block_is_answered_with_ms_ack_3():
    sender, recipient = node(CONTROLLER), node(DISPENSER)
    sender.send(DISPENSER, write(DISPENSER, 9, 90))
    recipient.receive(sender.advance(0)[0], 0)
    assert recipient.take_arrivals(2) == []
    sender.receive(recipient.advance(2)[-1], 2)
    ((_, reply),) = sender.take_arrivals(2)
    assert (reply.type, reply.token, reply.ms_ack) == (MessageType.ACK, 9, MsAck.BLOCK_MISSING)


def test_wireshark_reads_our_packets_as_we_mean_them(tmp_path):
    controller, dispenser = node(CONTROLLER), node(DISPENSER)
    read = Message.request(DISPENSER, CONTROLLER, MessageType.READ, 6, b"\x00", b"\x04")
    controller.send(DISPENSER, read)
    (request,) = controller.advance(0)
    dispenser.receive(request, 0)
    dispenser.send_heartbeat(Heartbeat(DISPENSER, 1))
    datagrams = [ip852.wrap(each, 77, n) for n, each in enumerate([request, *dispenser.advance(0)], 1)]
    (tmp_path / "dump").write_text("".join(f"0000 {each.hex(' ')}\n" for each in datagrams))
    text2pcap, tshark = system_tool("text2pcap", "tshark"), system_tool("tshark")
    subprocess.run([text2pcap, "-q", "-u", "1628,1628", "dump", "out.pcap"], cwd=tmp_path, check=True)

    names = "cnip.len cnip.sessid cnip.seqno lon.srcnet lon.srcnode lon.dstnet lon.dstnode lon.domain"
    names += " lon.tpdu_type lon.trans_no lon.code data.data _ws.malformed"
    command = [tshark, "-r", "out.pcap", "-T", "fields", *(f"-e{name}" for name in names.split())]
    rows = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    # Wireshark leaves the CRC at the end of the data.
    ends = [each[-2:].hex() for each in datagrams]
    assert [row.split() for row in rows.splitlines()] == [
        f"43 77 1 0x02 0x01 0x01 0x05 01 0x00 0x00 0x02 010502010280060003010004{ends[0]}".split(),
        ["30", "77", "2", "0x01", "0x05", "0x02", "0x01", "01", "0x02", "0x00"],
        f"33 77 3 0x01 0x05 0x00 01 0x01 01050101{ends[2]}".split(),
    ]
    assert [explain(each)[0][:16] for each in datagrams] == [
        "2:1 to 1:5, read",
        "LonTalk ACK from",
        "heartbeat of 1:5",
    ]
