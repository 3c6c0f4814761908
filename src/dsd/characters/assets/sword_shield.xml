<!--
  The humanoid with a sword and a shield: 31 actuated degrees of freedom, 48 kg. See humanoid.xml for the conventions.

  The right wrist is a ball joint. The sword's origin is its tip, and at rest it points forwards. The shield is
  strapped to the outside of the left forearm. Sword strokes turn the neck, sword arm and ankles further than walking
  does, so their ranges are wider.
-->
<mujoco model="sword_shield">
  <default>
    <joint armature="0.02"/>
    <geom type="capsule" rgba="0.36 0.56 0.78 1"/>
    <default class="waist"><position kp="1000" kv="100" forcerange="-200 200"/></default>
    <default class="neck"><position kp="100" kv="10" forcerange="-50 50"/></default>
    <default class="shoulder"><position kp="400" kv="40" forcerange="-100 100"/></default>
    <default class="elbow"><position kp="300" kv="30" forcerange="-70 70"/></default>
    <default class="wrist"><position kp="100" kv="10" forcerange="-50 50"/></default>
    <default class="hip"><position kp="500" kv="50" forcerange="-200 200"/></default>
    <default class="knee"><position kp="500" kv="50" forcerange="-150 150"/></default>
    <default class="ankle"><position kp="400" kv="40" forcerange="-90 90"/></default>
  </default>

  <custom>
    <text name="key_bodies" data="right_hand left_hand right_foot left_foot sword shield"/>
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
          <joint name="neck" type="ball" range="0 110"/>
          <geom type="sphere" pos="0 0 0.175" size="0.1" mass="2"/>
        </body>
        <body name="right_upper_arm" pos="-0.024 -0.1831 0.2435">
          <joint name="right_shoulder" type="ball" range="0 180"/>
          <geom fromto="0 0 -0.04 0 0 -0.23" size="0.045" mass="1.5"/>
          <body name="right_lower_arm" pos="0 0 -0.2748">
            <joint name="right_elbow" axis="0 -1 0" range="0 160"/>
            <geom fromto="0 0 -0.04 0 0 -0.19" size="0.04" mass="1"/>
            <body name="right_hand" pos="0 0 -0.2589">
              <joint name="right_wrist" type="ball" range="0 180"/>
              <geom type="sphere" size="0.04" mass="0.5"/>
              <body name="sword" pos="0.74 0 0">
                <geom fromto="-0.82 0 0 -0.66 0 0" size="0.016" mass="0.3" rgba="0.4 0.3 0.2 1"/>
                <geom fromto="-0.66 0 -0.06 -0.66 0 0.06" size="0.01" mass="0.1" rgba="0.4 0.3 0.2 1"/>
                <geom type="box" pos="-0.325 0 0" size="0.325 0.008 0.025" mass="0.45" rgba="0.75 0.77 0.8 1"/>
              </body>
            </body>
          </body>
        </body>
        <body name="left_upper_arm" pos="-0.024 0.1831 0.2435">
          <joint name="left_shoulder" type="ball" range="0 175"/>
          <geom fromto="0 0 -0.04 0 0 -0.23" size="0.045" mass="1.5"/>
          <body name="left_lower_arm" pos="0 0 -0.2748">
            <joint name="left_elbow" axis="0 -1 0" range="0 160"/>
            <geom fromto="0 0 -0.04 0 0 -0.19" size="0.04" mass="1"/>
            <body name="shield" pos="0 0.07 -0.12">
              <geom type="cylinder" fromto="0 0 0 0 0.025 0" size="0.26" mass="2" rgba="0.62 0.42 0.28 1"/>
            </body>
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
            <joint name="right_ankle" type="ball" range="0 75"/>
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
            <joint name="left_ankle" type="ball" range="0 75"/>
            <geom type="box" pos="0.045 0 -0.0225" size="0.0885 0.045 0.0275" mass="1"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>

  <!-- Mocap often passes the blade through the shield, and two thin shapes that start so would stay hooked. -->
  <contact>
    <exclude body1="sword" body2="shield"/>
  </contact>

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
    <position class="wrist" joint="right_wrist" gear="1 0 0"/>
    <position class="wrist" joint="right_wrist" gear="0 1 0"/>
    <position class="wrist" joint="right_wrist" gear="0 0 1"/>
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
