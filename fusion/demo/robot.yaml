# A robot's wheels and position fixes go out on MQTT, come back in, and feed two filters.
mqtt: {url: "embedded://127.0.0.1:0"}

sources:
  robot:
    type: simulator
    seed: 7
    duration: 120s
    speed: 12
    state: {x: {initial: 0}, y: {initial: 0}, heading: {initial: 0, angle: true}}
    controls: {v: 1 + 0.3*sin(t/7), omega: 0.25*sin(t/9)}
    process:
      derivative: {x: v*cos(heading), y: v*sin(heading), heading: omega}
    sensors:
      odometry:
        rate: 10
        measure: {speed: {model: v, std: 0.1}, turn: {model: omega, std: 0.05}}
      fix:
        rate: 2
        measure: {x: {std: 1}, y: {std: 1}}
  wire: {type: mqtt, topic: demo/sensors/+, time: t}

filters:
  ekf: &pose
    type: ekf
    state: {x: {}, y: {}, heading: {initial: 0, std: 0.3, angle: true}}
    controls:
      odometry:
        input: wire
        when: msg.sensor == "odometry"
        values: {v: msg.speed, omega: msg.turn}
    process:
      derivative: {x: v*cos(heading), y: v*sin(heading), heading: omega}
      noise: {v: 0.1*sqrt(0.1), omega: 0.05*sqrt(0.1)}
    sensors:
      fix:
        input: wire
        when: msg.sensor == "fix"
        measure: {x: {std: 1}, y: {std: 1}}
  ukf: {<<: *pose, type: ukf}

sinks:
  devices: {type: mqtt, inputs: [robot], topic: "demo/sensors/{sensor}"}
  estimates: {type: mqtt, inputs: [ekf, ukf], topic: "demo/pose/{filter}"}
