<!--
  The paper's humanoid: 28 actuated degrees of freedom, 45 kg, with the proportions of the DeepMimic clips.
  At rest it stands with its arms down, facing +X.

  A ball joint has three servos, one along each axis, whose targets form an exponential map. Its range is a cone:
  the largest angle from rest. A servo's forcerange is the joint's torque limit.
-->
<mujoco model="humanoid">
  <default>
    <joint armature="0.02"/>
    <geom type="capsule" rgba="0.36 0.56 0.78 1"/>
    <default class="waist"><position kp="1000" kv="100" forcerange="-200 200"/></default>
    <default class="neck"><position kp="100" kv="10" forcerange="-50 50"/></default>
    <default class="shoulder"><position kp="400" kv="40" forcerange="-100 100"/></default>
    <default class="elbow"><position kp="300" kv="30" forcerange="-70 70"/></default>
    <default class="hip"><position kp="500" kv="50" forcerange="-200 200"/></default>
    <default class="knee"><position kp="500" kv="50" forcerange="-150 150"/></default>
    <default class="ankle"><position kp="400" kv="40" forcerange="-90 90"/></default>
  </default>

  <custom>
    <text name="key_bodies" data="right_hand left_hand right_foot left_foot"/>
    <text name="foot_bodies" data="right_foot left_foot"/>
  </custom>

  <worldbody>
    <body name="pelvis" pos="0 0 0.8814">
      <freejoint name="root"/>
      <geom type="sphere" pos="0 0 0.07" size="0.09" mass="6"/>
      <body name="torso" pos="0 0 0.2362">
        <joint name="waist" type="ball" range="0 90"/>
        <geom type="sphere" pos="0 0 0.12" size="0.11" mass="12"/>
        <geom type="sphere" pos="0 0 -0.02" size="0.07" mass="1"/>
        <geom fromto="-0.015 -0.13 0.235 -0.015 0.13 0.235" size="0.045" mass="1"/>
        <body name="head" pos="0 0 0.2239">
          <joint name="neck" type="ball" range="0 70"/>
          <geom type="sphere" pos="0 0 0.175" size="0.1" mass="2"/>
        </body>
        <body name="right_upper_arm" pos="-0.024 -0.1831 0.2435">
          <joint name="right_shoulder" type="ball" range="0 175"/>
          <geom fromto="0 0 -0.04 0 0 -0.23" size="0.045" mass="1.5"/>
          <body name="right_lower_arm" pos="0 0 -0.2748">
            <joint name="right_elbow" axis="0 -1 0" range="0 160"/>
            <geom fromto="0 0 -0.04 0 0 -0.19" size="0.04" mass="1"/>
            <body name="right_hand" pos="0 0 -0.2589">
              <geom type="sphere" size="0.04" mass="0.5"/>
            </body>
          </body>
        </body>
        <body name="left_upper_arm" pos="-0.024 0.1831 0.2435">
          <joint name="left_shoulder" type="ball" range="0 175"/>
          <geom fromto="0 0 -0.04 0 0 -0.23" size="0.045" mass="1.5"/>
          <body name="left_lower_arm" pos="0 0 -0.2748">
            <joint name="left_elbow" axis="0 -1 0" range="0 160"/>
            <geom fromto="0 0 -0.04 0 0 -0.19" size="0.04" mass="1"/>
            <body name="left_hand" pos="0 0 -0.2589">
              <geom type="sphere" size="0.04" mass="0.5"/>
            </body>
          </body>
        </body>
      </body>
      <body name="right_thigh" pos="0 -0.0849 0">
        <joint name="right_hip" type="ball" range="0 140"/>
        <geom fromto="0 0 -0.06 0 0 -0.36" size="0.055" mass="4.5"/>
        <body name="right_shin" pos="0 0 -0.4215">
          <joint name="right_knee" axis="0 1 0" range="0 160"/>
          <geom fromto="0 0 -0.045 0 0 -0.33" size="0.05" mass="3"/>
          <body name="right_foot" pos="0 0 -0.4099">
            <joint name="right_ankle" type="ball" range="0 70"/>
            <geom type="box" pos="0.045 0 -0.0225" size="0.0885 0.045 0.0275" mass="1"/>
          </body>
        </body>
      </body>
      <body name="left_thigh" pos="0 0.0849 0">
        <joint name="left_hip" type="ball" range="0 140"/>
        <geom fromto="0 0 -0.06 0 0 -0.36" size="0.055" mass="4.5"/>
        <body name="left_shin" pos="0 0 -0.4215">
          <joint name="left_knee" axis="0 1 0" range="0 160"/>
          <geom fromto="0 0 -0.045 0 0 -0.33" size="0.05" mass="3"/>
          <body name="left_foot" pos="0 0 -0.4099">
            <joint name="left_ankle" type="ball" range="0 70"/>
            <geom type="box" pos="0.045 0 -0.0225" size="0.0885 0.045 0.0275" mass="1"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>

  <actuator>
    <position class="waist" joint="waist" gear="1 0 0"/>
    <position class="waist" joint="waist" gear="0 1 0"/>
    <position class="waist" joint="waist" gear="0 0 1"/>
    <position class="neck" joint="neck" gear="1 0 0"/>
    <position class="neck" joint="neck" gear="0 1 0"/>
    <position class="neck" joint="neck" gear="0 0 1"/>
    <position class="shoulder" joint="right_shoulder" gear="1 0 0"/>
    <position class="shoulder" joint="right_shoulder" gear="0 1 0"/>
    <position class="shoulder" joint="right_shoulder" gear="0 0 1"/>
    <position class="elbow" joint="right_elbow"/>
    <position class="shoulder" joint="left_shoulder" gear="1 0 0"/>
    <position class="shoulder" joint="left_shoulder" gear="0 1 0"/>
    <position class="shoulder" joint="left_shoulder" gear="0 0 1"/>
    <position class="elbow" joint="left_elbow"/>
    <position class="hip" joint="right_hip" gear="1 0 0"/>
    <position class="hip" joint="right_hip" gear="0 1 0"/>
    <position class="hip" joint="right_hip" gear="0 0 1"/>
    <position class="knee" joint="right_knee"/>
    <position class="ankle" joint="right_ankle" gear="1 0 0"/>
    <position class="ankle" joint="right_ankle" gear="0 1 0"/>
    <position class="ankle" joint="right_ankle" gear="0 0 1"/>
    <position class="hip" joint="left_hip" gear="1 0 0"/>
    <position class="hip" joint="left_hip" gear="0 1 0"/>
    <position class="hip" joint="left_hip" gear="0 0 1"/>
    <position class="knee" joint="left_knee"/>
    <position class="ankle" joint="left_ankle" gear="1 0 0"/>
    <position class="ankle" joint="left_ankle" gear="0 1 0"/>
    <position class="ankle" joint="left_ankle" gear="0 0 1"/>
  </actuator>
</mujoco>
