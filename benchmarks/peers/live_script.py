"""MQTT through paho and FilterPy, at QoS 1 both ways: python live_script.py JOB PORT"""

import json
import socket
import sys

import paho.mqtt.client as paho
from models import Fleet

fleet = Fleet(sys.argv[1])


def on_message(client, _, message):
    reading = json.loads(message.payload)
    estimate = fleet.take(reading["id"], reading)
    client.publish(f"out/{reading['id']}", json.dumps(estimate), qos=1)


client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("in", qos=1)
client.on_subscribe = lambda *_: print("ready", file=sys.stderr, flush=True)
client.on_message = on_message
client.connect("127.0.0.1", int(sys.argv[2]))
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.loop_forever()
