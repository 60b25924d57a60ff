# A smooth track for each OwnTracks user, with each fix trusted as far as the phone says.
#
#   fusion run configs/owntracks.yaml   # set MQTT_URL if the broker is not local
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

sources:
  # owntracks/USER/DEVICE. The key is the user: if one carries several devices, name the one to follow.
  # {"_type": "location", "tst": 1700000000, "lat": 52.5, "lon": 13.4, "acc": 12, "vel": 36, "cog": 90}
  phones: {type: mqtt, topic: "owntracks/{key}/${OWNTRACKS_DEVICE:-+}", time: tst}

filters:
  track:
    type: kf
    preset: {type: constant_velocity, axes: 2, noise: 1, velocity_std: 30}
    late: 10m # a phone sends what it queued while it was offline
    sensors:
      fix:
        input: phones
        when: msg["_type"] == "location" # the last will comes on the same topic
        # A value of zero is left out of the message, and `or` puts one in its place.
        geodetic: {lat: msg.lat or 0, lon: msg.lon or 0, std: msg.acc or 20}
        measure: # `vel` is in km/h. With no course it may be any way, or not known at all
          v_east:
            value: (msg.vel or 0)/3.6*sin(radians(msg.cog or 0))
            std: &doubt 1 if msg.vel and msg.cog else 1 + (msg.vel or 50)/3.6
          v_north:
            value: (msg.vel or 0)/3.6*cos(radians(msg.cog or 0))
            std: *doubt

sinks:
  out: {type: mqtt, inputs: [track], topic: "fusion/{key}/track"}
