<library path=".">
  <class name="AdaptiveOdom" type="adaptive_odom.ros.dashboard.plugin.Dashboard" base_class_type="rqt_gui_py::Plugin">
    <description>The learned kernel, parameters, diagnostics and log of adaptive_odom.</description>
    <qtgui>
      <group>
        <label>Robot Tools</label>
        <icon type="theme">folder</icon>
      </group>
      <label>adaptive_odom</label>
      <icon type="theme">utilities-system-monitor</icon>
      <statustip>The dashboard of the LiDAR odometry in rqt's namespace.</statustip>
    </qtgui>
  </class>
</library>
