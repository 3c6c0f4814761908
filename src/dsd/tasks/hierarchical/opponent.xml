<!--
  The opponent: the humanoid's size and 45 kg, with only the joints that running needs, so that a scene stays cheap.
  Its servos are soft, so that it crumples once it is knocked off its course.
-->
<mujoco model="opponent">
  <default>
    <joint armature="0.02" axis="0 1 0"/>
    <geom type="capsule"/>
    <position kp="60" kv="6" forcerange="-150 150"/>
  </default>

  <custom>
    <text name="key_bodies" data="right_hand left_hand right_foot left_foot"/>
    <text name="foot_bodies" data="right_foot left_foot"/>
  </custom>

  <worldbody>
    <body name="pelvis" pos="0 0 0.8814">
      <freejoint name="root"/>
      <geom fromto="0 0 0.06 0 0 0.36" size="0.11" mass="19"/>
      <geom fromto="0 -0.13 0.47 0 0.13 0.47" size="0.045" mass="1"/>
      <geom type="sphere" pos="0 0 0.635" size="0.1" mass="2"/>
      <body name="right_arm" pos="0 -0.1831 0.48">
        <joint name="right_shoulder"/>
        <geom fromto="0 0 -0.04 0 0 -0.27" size="0.045" mass="1.5"/>
        <body name="right_hand" pos="0.2589 0 -0.2748">
          <geom fromto="-0.22 0 0 0 0 0" size="0.04" mass="1.5"/>
        </body>
      </body>
      <body name="left_arm" pos="0 0.1831 0.48">
        <joint name="left_shoulder"/>
        <geom fromto="0 0 -0.04 0 0 -0.27" size="0.045" mass="1.5"/>
        <body name="left_hand" pos="0.2589 0 -0.2748">
          <geom fromto="-0.22 0 0 0 0 0" size="0.04" mass="1.5"/>
        </body>
      </body>
      <body name="right_thigh" pos="0 -0.0849 0">
        <joint name="right_hip"/>
        <geom fromto="0 0 -0.06 0 0 -0.36" size="0.055" mass="4.5"/>
        <body name="right_shin" pos="0 0 -0.4215">
          <joint name="right_knee" range="0 160"/>
          <geom fromto="0 0 -0.045 0 0 -0.36" size="0.05" mass="3"/>
          <body name="right_foot" pos="0 0 -0.4099">
            <geom fromto="-0.01 0 -0.015 0.11 0 -0.015" size="0.035" mass="1"/>
          </body>
        </body>
      </body>
      <body name="left_thigh" pos="0 0.0849 0">
        <joint name="left_hip"/>
        <geom fromto="0 0 -0.06 0 0 -0.36" size="0.055" mass="4.5"/>
        <body name="left_shin" pos="0 0 -0.4215">
          <joint name="left_knee" range="0 160"/>
          <geom fromto="0 0 -0.045 0 0 -0.36" size="0.05" mass="3"/>
          <body name="left_foot" pos="0 0 -0.4099">
            <geom fromto="-0.01 0 -0.015 0.11 0 -0.015" size="0.035" mass="1"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>

  <actuator>
    <position joint="right_shoulder"/>
    <position joint="left_shoulder"/>
    <position joint="right_hip"/>
    <position joint="right_knee"/>
    <position joint="left_hip"/>
    <position joint="left_knee"/>
  </actuator>
</mujoco>
